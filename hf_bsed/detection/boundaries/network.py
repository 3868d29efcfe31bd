"""Running the bundled boundary network, and the voice network, from arrays to arrays."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...core.bundled import GRAPH
from ...core.runtimes import onnx_session

Array = NDArray[np.float32]
#: The boundary network takes a spectrogram `(num_columns, num_bands)`, the spans of the classifier's windows
#: `(num_windows, 2)` and its logits `(num_labels, num_windows)`. It gives the presence of parts and of wholes
#: `(num_labels, num_frames, 2)`, and their proposals `(num_labels, num_frames, 2, 2)`.
#: The voice network takes the spectrogram alone, and gives its maps.
Network = Callable[..., Sequence[Array]]


def onnx_network(folder: Path) -> Network:
    session = onnx_session(str(folder / GRAPH))
    names = [each.name for each in session.get_inputs()]
    return lambda *inputs: session.run(None, dict(zip(names, inputs, strict=True)))
