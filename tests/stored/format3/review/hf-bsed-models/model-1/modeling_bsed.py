"""Needs the hf-bsed package."""

from hf_bsed import BsedConfig, BsedFeatureExtractor, BsedForSoundEventDetection  # noqa: F401
