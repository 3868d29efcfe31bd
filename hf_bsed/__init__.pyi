from . import nn as nn
from .audio.clock import start_time as start_time
from .core.errors import BsedError as BsedError
from .datasets.clips import load_clips as load_clips
from .datasets.features import EVENT_FEATURES as EVENT_FEATURES
from .datasets.loading import load_dataset as load_dataset
from .detection.detector import Detector as Detector
from .detection.shortcut import load as load
from .encoders import Encoder as Encoder
from .encoders import register_encoder as register_encoder
from .evaluation.models import evaluate as evaluate
from .evaluation.models import load_metric as load_metric
from .fitting.examples.shortcut import from_examples as from_examples
from .labels.reading import read_labels as read_labels
from .labels.writing import write_labels as write_labels
from .loading.resolving import model_folder as model_folder
from .model.configuration import BsedConfig as BsedConfig
from .model.feature_extraction import BsedFeatureExtractor as BsedFeatureExtractor
from .model.modeling import BsedForSoundEventDetection as BsedForSoundEventDetection
from .plots.plotting import plot as plot
from .survey.measuring import measure as measure
from .survey.summarising import summary as summary
from .training.for_trainer import BsedCollator as BsedCollator
from .training.for_trainer import compute_metrics as compute_metrics
from .training.methods import train as train
from .training.sampling.mixing import mix_scenes as mix_scenes

__version__: str
