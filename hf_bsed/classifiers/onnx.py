"""A classifier in an `.onnx` file."""

import numpy as np

from ..audio.samples import Samples
from ..core.errors import check_names
from ..core.runtimes import onnx_session
from .protocol import Classifier, Description, window_samples


class OnnxClassifier(Classifier):
    def __init__(self, data: bytes, description: Description, checksum: str) -> None:
        self.description = description
        self.checksum = checksum
        self._session = onnx_session(data)
        self._input = self._session.get_inputs()[0]
        self.num_samples = window_samples(description, self._input.shape[-1])
        outputs = [output.name for output in self._session.get_outputs()]
        self._names = [description.embedding]
        if description.labels:
            self._names.append(description.scores or next((n for n in outputs if n != description.embedding), ""))
        check_names("output", self._names, outputs)

    def _outputs(self, window: Samples) -> tuple[np.ndarray, np.ndarray]:
        shaped = window.reshape([1] * (len(self._input.shape) - 1) + [-1])
        outputs = self._session.run(self._names, {self._input.name: shaped})
        return outputs[-1], outputs[0]
