"""Making the model and its pipeline known to transformers."""

from transformers import AutoConfig, AutoFeatureExtractor, AutoModel, AutoModelForAudioFrameClassification
from transformers.pipelines import PIPELINE_REGISTRY

from .hub.loading import DEFAULT_MODEL
from .inference.pipeline import TASK, SoundEventDetectionPipeline
from .model.configuration import BsedConfig
from .model.feature_extraction import BsedFeatureExtractor
from .model.modeling import BsedForSoundEventDetection


def register() -> None:
    """Register the Auto classes and the pipeline task."""
    AutoConfig.register(BsedConfig.model_type, BsedConfig, exist_ok=True)
    AutoFeatureExtractor.register(BsedConfig, BsedFeatureExtractor, exist_ok=True)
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
