"""Making the model and its pipeline known to transformers, whether that is imported before the package or after."""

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
    from transformers.pipelines import PIPELINE_REGISTRY

    from .core.bundled import DEFAULT_MODEL
    from .model.configuration import BsedConfig
    from .model.feature_extraction import BsedFeatureExtractor
    from .model.modeling import BsedForSoundEventDetection
    from .pipeline.task import TASK, SoundEventDetectionPipeline

    AutoConfig.register(BsedConfig.model_type, BsedConfig, exist_ok=True)
    for auto_class in (AutoFeatureExtractor, AutoProcessor):
        auto_class.register(BsedConfig, BsedFeatureExtractor, exist_ok=True)
    for auto_class in (AutoModel, AutoModelForAudioFrameClassification):
        auto_class.register(BsedConfig, BsedForSoundEventDetection, exist_ok=True)
    PIPELINE_REGISTRY.register_pipeline(
        TASK,
        SoundEventDetectionPipeline,
        pt_model=AutoModel,
        default={"model": (str(DEFAULT_MODEL), "main")},
        type="audio",
    )
    # With this attribute, saving a pipeline writes `custom_pipelines`, and loading then demands trust_remote_code.
    del SoundEventDetectionPipeline._registered_impl
