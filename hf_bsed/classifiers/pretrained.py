"""A transformers audio model as a classifier."""

import copy
import hashlib
from pathlib import Path

import numpy as np
import torch
from huggingface_hub import snapshot_download
from transformers import AutoFeatureExtractor, AutoModelForAudioClassification

from ..audio.samples import Samples
from ..storage.downloads import Downloads
from .protocol import Activation, Classifier, Description

_WINDOW_LENGTH = 2.0
_ALL_FRAMES = "hidden_states"
_OWN_FRAMES = "hidden_states_of_window"
_AST = "audio-spectrogram-transformer"


class PretrainedClassifier(Classifier):
    """The embedding is the mean of the last hidden state. A model without a trained head has no labels."""

    def __init__(self, source: str, name: str, downloads: Downloads) -> None:
        folder = source if Path(source).is_dir() else _fetch(source, downloads)
        options = {"trust_remote_code": False, **downloads.without_revision().hub_options}  # for an adapter's base
        self._extractor = AutoFeatureExtractor.from_pretrained(folder, **options)
        self._model, info = AutoModelForAudioClassification.from_pretrained(
            folder, dtype="float32", output_loading_info=True, **options
        )
        config = self._model.config
        self._trained = {k: v for k, v in self._model.state_dict().items() if k not in info["missing_keys"]}
        has_head = not any("classifier" in key for key in info["missing_keys"])
        labels = [label for _, label in sorted(config.id2label.items())] if has_head else []
        is_audioset = {"Speech", "Music"} <= set(labels)  # whose models seldom state that labels go together
        activation: Activation = "softmax"
        if is_audioset or len(labels) == 1 or config.problem_type == "multi_label_classification":
            activation = "sigmoid"
        rate = self._extractor.sampling_rate
        embedding = _OWN_FRAMES if config.model_type in ("whisper", _AST) else _ALL_FRAMES
        description = Description(
            name=name, sampling_rate=rate, labels=labels, embedding=embedding, activation=activation
        )
        sums = hashlib.sha256()
        for weight in self._trained.values():
            sums.update(weight.numpy().tobytes())
        super().__init__(description, sums.hexdigest(), round(_WINDOW_LENGTH * rate))

    def with_padding(self) -> Classifier:
        other = copy.copy(self)
        other.stated = self.stated.model_copy(update={"embedding": _ALL_FRAMES})
        other.description = self.description.model_copy(update={"embedding": _ALL_FRAMES})
        vars(other).pop("identity", None)
        return other

    def _activation(self) -> Activation:
        """These models give logits."""
        self._run_one(np.zeros(self.num_samples, np.float32))
        return self.stated.activation

    def _outputs(self, windows: Samples) -> list[tuple[np.ndarray, np.ndarray]]:
        return [self._run_one(window) for window in windows]

    @torch.inference_mode()
    def _run_one(self, window: Samples) -> tuple[np.ndarray, np.ndarray]:
        inputs = self._extractor(window, sampling_rate=self.stated.sampling_rate, return_tensors="pt")
        output = self._model(**inputs, output_hidden_states=True)
        states = output.hidden_states[-1].numpy()
        return output.logits.numpy(), self._own_frames(states[0]) if self.stated.embedding == _OWN_FRAMES else states

    def _own_frames(self, states: np.ndarray) -> np.ndarray:
        """Whisper pads a window to 30 s, and AST to 10 s."""
        config = self._model.config
        if config.model_type != _AST:
            return states[: round(len(states) * self.num_samples / self._extractor.n_samples)]
        num_frames = (self.num_samples - 400) // 160 + 1  # of 25 ms, every 10 ms
        own, padded = ((size - config.patch_size) // config.time_stride + 1 for size in (num_frames, config.max_length))
        return states[2:].reshape(-1, padded, states.shape[-1])[:, :own]  # after two class tokens, band by band

    def save(self, folder: Path) -> None:
        self._model.save_pretrained(folder, state_dict=dict(self._trained))
        self._extractor.save_pretrained(folder)


def _fetch(repository: str, downloads: Downloads) -> str:
    """Its local folder. Given the id of a model without safetensors, transformers would fetch a conversion unasked."""
    patterns = ["*config.json", "model.safetensors*", "model-*.safetensors", "adapter_model.*"]
    folder = snapshot_download(repository, allow_patterns=patterns, **downloads.hub_options)
    if not any(Path(folder).glob("*.safetensors")):
        patterns = ["pytorch_model.bin*", "pytorch_model-*.bin"]
        folder = snapshot_download(repository, allow_patterns=patterns, **downloads.hub_options)
    return folder
