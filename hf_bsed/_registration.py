"""Making the model and its pipeline known to transformers, whether that is imported before the package or after."""

import importlib

import wrapt


def register_when_imported() -> None:
    """Register now if transformers is loaded, else as soon as it is. Quick commands never load it."""
    wrapt.register_post_import_hook(_register, "transformers")


def _register(_: object) -> None:
    from transformers import (
        AutoConfig,
        AutoFeatureExtractor,
        AutoModel,
        AutoModelForAudioFrameClassification,
        AutoProcessor,
    )

    from .model.boundaries import BoundaryConfig, BoundaryModel
    from .model.configuration import BsedConfig
    from .model.feature_extraction import BsedFeatureExtractor
    from .model.modeling import BsedForSoundEventDetection
    from .model.voices import VoiceConfig, VoiceModel

    AutoConfig.register(BsedConfig.model_type, BsedConfig, exist_ok=True)
    for auto_class in (AutoFeatureExtractor, AutoProcessor):
        auto_class.register(BsedConfig, BsedFeatureExtractor, exist_ok=True)
    for auto_class in (AutoModel, AutoModelForAudioFrameClassification):
        auto_class.register(BsedConfig, BsedForSoundEventDetection, exist_ok=True)
    for config, model in ((BoundaryConfig, BoundaryModel), (VoiceConfig, VoiceModel)):
        AutoConfig.register(config.model_type, config, exist_ok=True)
        AutoModel.register(config, model, exist_ok=True)
    # It registers itself, as it may be the very module that is importing transformers just now.
    importlib.import_module(".detection.pipeline", __package__)
