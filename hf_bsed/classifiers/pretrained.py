"""A transformers audio model as a classifier."""

import hashlib
from pathlib import Path
from typing import Literal

import numpy as np
import torch
from transformers import AutoFeatureExtractor, AutoModelForAudioClassification

from ..audio.samples import Samples
from ..storage.downloads import Downloads
from .protocol import Classifier, Description

_WINDOW_LENGTH = 2.0


class PretrainedClassifier(Classifier):
    """The embedding is the mean of the last hidden state. A model without a trained head has no labels."""

    def __init__(self, source: str, name: str, downloads: Downloads) -> None:
        self._extractor = AutoFeatureExtractor.from_pretrained(source, trust_remote_code=False, **downloads.hub_options)
        self._model, info = AutoModelForAudioClassification.from_pretrained(
            source, dtype="float32", output_loading_info=True, trust_remote_code=False, **downloads.hub_options
        )
        config = self._model.config
        self._trained = {k: v for k, v in self._model.state_dict().items() if k not in info["missing_keys"]}
        has_head = not any("classifier" in key for key in info["missing_keys"])
        labels = [label for _, label in sorted(config.id2label.items())] if has_head else []
        is_audioset = {"Speech", "Music"} <= set(labels)  # whose models seldom state that labels go together
        activation: Literal["sigmoid", "softmax"] = "softmax"
        if is_audioset or config.problem_type == "multi_label_classification":
            activation = "sigmoid"
        rate = self._extractor.sampling_rate
        self.description = Description(
            name=name, sampling_rate=rate, labels=labels, embedding="hidden_states", activation=activation
        )
        self.num_samples = round(_WINDOW_LENGTH * rate)
        sums = hashlib.sha256()
        for weight in self._trained.values():
            sums.update(weight.numpy().tobytes())
        self.checksum = sums.hexdigest()

    @torch.inference_mode()
    def _outputs(self, window: Samples) -> tuple[np.ndarray, np.ndarray]:
        inputs = self._extractor(window, sampling_rate=self.description.sampling_rate, return_tensors="pt")
        output = self._model(**inputs, output_hidden_states=True)
        return (output.logits.numpy(), output.hidden_states[-1].numpy())

    def save(self, folder: Path) -> None:
        self._model.save_pretrained(folder, state_dict=dict(self._trained))
        self._extractor.save_pretrained(folder)
