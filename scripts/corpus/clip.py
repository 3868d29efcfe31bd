"""What a source yields, and the ways to cut a recording to size."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float32]
Span = tuple[float, float]

RATE = 16_000
LONGEST_CLIP = 15.0  # seconds

# The values of `labelled_by`.
BY_DATA_SET = "class by the data set's makers; spans rule-labelled"
BY_NAME = "rule-labelled from the file name"
BY_NAME_AND_MODEL = "rule-labelled from the file name, checked by YAMNet; spans rule-labelled"
BY_SYNTHESIS = "rule-labelled by its generator"
BY_SYNTHESIS_AND_MODEL = "rule-labelled by its generator, checked by YAMNet"


@dataclass(frozen=True)
class Origin:
    """Where a clip comes from. Clips of one `group` share a recording or a maker, so a split must not part them."""

    source: str
    group: str
    credit: str
    licence: str


@dataclass
class Clip:
    """Mono audio at `RATE`. An `event` clip without `spans` gets them from its label's rule.

    `name` is unique within its job. `encoded` is an Ogg Opus file of these very samples, to copy without further loss.
    """

    name: str
    samples: Samples
    role: str
    origin: Origin
    source_label: str
    labelled_by: str
    label: str = ""
    spans: list[Span] = field(default_factory=list)
    encoded: Path | None = None


def excerpts(samples: Samples, seconds: float, most: int) -> list[Samples]:
    """Up to `most` parts of at most `seconds` that do not overlap, spread evenly over the recording."""
    count = max(int(np.ceil(len(samples) / (seconds * RATE))), 1)
    size = len(samples) // count if count <= most else int(seconds * RATE)
    shares = np.array_split(samples, min(count, most))
    return [share[(len(share) - size) // 2 :][:size] for share in shares]


def at_peak(samples: NDArray[np.floating], peak: float = 0.7) -> Samples:
    return (samples * (peak / (np.abs(samples).max() + 1e-9))).astype(np.float32)
