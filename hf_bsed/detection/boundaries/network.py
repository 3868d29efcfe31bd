"""Running the bundled boundary network on onnxruntime."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...core.bundled import BOUNDARY_GRAPH
from ...core.runtimes import onnx_session

Array = NDArray[np.float32]
#: Takes a spectrogram `(num_columns, num_bands)`, the spans of the classifier's windows `(num_windows, 2)` and its
#: logits `(num_labels, num_windows)`. Gives the presence of parts and of wholes `(num_labels, num_frames, 2)`, and
#: their proposals `(num_labels, num_frames, 2, 2)`.
Network = Callable[[Array, Array, Array], tuple[Array, Array]]
INPUTS = ("power", "windows", "logits")
OUTPUTS = ("presence", "durations")


def onnx_network(graph: str | bytes = str(BOUNDARY_GRAPH)) -> Network:
    session = onnx_session(graph)

    def run(*inputs: Array) -> tuple[Array, Array]:
        presence, durations = session.run(OUTPUTS, dict(zip(INPUTS, inputs, strict=True)))
        return presence, durations

    return run
