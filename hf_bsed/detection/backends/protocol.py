"""What a `Detector` asks of whatever runs the network."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ...audio.samples import Samples
from ...core.settings import Settings

Arrays = dict[str, NDArray[np.float32]]

#: What a network gives for each frame. One without a proposal network lacks the last.
FRAME_OUTPUTS = ("presence", "onset", "offset", "durations")


class Backend(Protocol):
    """Must be safe to call from several threads."""

    #: How many windows to run at once unless the user says.
    batch_size: int

    @property
    def settings(self) -> Settings: ...

    def run(self, windows: Sequence[Samples]) -> list[Arrays]:
        """`presence`, `onset`, `offset` and perhaps `durations` of each window. Padding may follow its frames."""

    def embed(self, windows: Sequence[Samples]) -> list[Arrays]:
        """Likewise `embeddings`."""

    def identity(self) -> str:
        """Changes when the weights do."""


def padded(windows: Sequence[Samples], size: int | None = None) -> NDArray[np.float32]:
    """Windows as one array, with zeros up to `size` or the longest."""
    values = np.zeros((len(windows), size or max(map(len, windows))), dtype=np.float32)
    for row, window in zip(values, windows, strict=True):
        row[: len(window)] = window
    return values


class NoNetwork:
    """For a `Detector` that only decodes outputs that are at hand."""

    batch_size = 1

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def run(self, windows: Sequence[Samples]) -> list[Arrays]:
        raise TypeError("There is no network to run.")

    embed = run

    def identity(self) -> str:
        return ""
