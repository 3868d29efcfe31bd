"""Needs the package: pip install hf-bsed"""

from hf_bsed import BsedConfig, BsedFeatureExtractor, BsedForSoundEventDetection  # noqa: F401
