"""Voiceprints: what the voice network hears in a span, within a label's bands."""

import numpy as np

from ...classifiers.features import Matrix
from ..boundaries.features import COLUMN_LENGTH, NUM_BANDS

VOICEPRINT_SIZE = 64
#: The network gives a vector for each frame of this many seconds, and each of a few groups of bands.
VOICE_FRAME = 4 * COLUMN_LENGTH
_GROUPS = 8
#: A frame counts e times as much for each such step of likeness to the span.
_SELECTIVITY = 0.3


def band_shares(low: float, high: float) -> Matrix:
    """How much each group of bands counts for a label."""
    bands = np.arange(NUM_BANDS).reshape(_GROUPS, -1)
    return ((bands >= low) & (bands < high)).mean(1, dtype=np.float32) + np.float32(1e-3)


def voiceprints_of(frames: Matrix, covered: Matrix) -> Matrix:
    """Of the length 1, for spans that have `covered` so much of each frame.

    One note says little of its singer. So half of a voiceprint comes from the frames of the stretch that are like it.
    """
    own = _unit(covered @ frames)
    return _unit(own + _unit(np.exp(own @ (_unit(frames).T / _SELECTIVITY)) @ frames))


def _unit(rows: Matrix) -> Matrix:
    return rows / np.sqrt(np.einsum("ij,ij->i", rows, rows) + np.float32(1e-20))[:, None]
