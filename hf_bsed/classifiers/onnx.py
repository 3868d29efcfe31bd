"""A classifier in an `.onnx` file."""

import numpy as np

from ..audio.samples import Samples
from ..core.errors import check_names
from ..core.runtimes import onnx_session
from .protocol import Classifier, Description, wanted_outputs, window_samples


class OnnxClassifier(Classifier):
    def __init__(self, data: bytes, description: Description, checksum: str) -> None:
        self._session = onnx_session(data)
        self._input = self._session.get_inputs()[0]
        num_samples = window_samples(description, self._input.shape[-1])
        widths = {output.name: output.shape and output.shape[-1] for output in self._session.get_outputs()}
        others = {name: width for name, width in widths.items() if name != description.embedding}
        self._names = wanted_outputs(description, others)
        check_names("output", self._names, widths)
        super().__init__(description, checksum, num_samples)

    def _outputs(self, windows: Samples) -> list[tuple[np.ndarray, np.ndarray]]:
        shaped = windows.reshape([len(windows)] + [1] * (len(self._input.shape) - 1) + [-1])
        results = (self._session.run(self._names, {self._input.name: window}) for window in shaped)
        return [(outputs[-1], outputs[0]) for outputs in results]
