"""Events, tags, checks and a teacher's scores as one thing: what is known of each label in each frame."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .recordings import Recording

#: `(num_frames, num_labels)`: what holds where no event is given. 0 is absent, NaN is unknown, and anything between
#: is a teacher's soft target. Where two sounds are added, so are their priors, by `numpy.maximum`.
Prior = NDArray[np.float32]


class Taught(NamedTuple):
    """A teacher's scores for one recording, `(num_frames, num_labels)` between `edges`; NaN for a label it lacks."""

    scores: NDArray[np.floating]
    edges: NDArray[np.float64]


class Knowledge:
    """Gives the prior of any stretch of the training recordings.

    Args:
        unsaid: labels that the sources know nothing of, such as those kept from another model.

    A label that no source rules out anywhere, as with five examples, could be learned by calling everything that
    label. So unless a teacher knows it, it is `assumed` absent, except in recordings where it was seen.
    """

    def __init__(self, recordings: Sequence[Recording], labels: Sequence[str], unsaid: Sequence[str] = ()) -> None:
        self.ids = {label: index for index, label in enumerate(labels)}
        self._unsaid = np.isin(np.array(labels, dtype=object), list(unsaid))
        self.assumed = not any(recording.supervision in ("events", "tags") for recording in recordings)
        self.taught: dict[tuple[object, ...], Taught] = {}

    def says_anything(self, recording: Recording) -> bool:
        return self.assumed or recording.supervision != "nothing" or recording.key in self.taught

    def of_noise(self, num_frames: int) -> Prior:
        """The prior of steady noise."""
        return np.tile(np.where(self._unsaid, np.nan, 0).astype(np.float32), (num_frames, 1))

    def prior(self, recording: Recording, times: NDArray[np.float64]) -> Prior | None:
        """The prior at `times` in a recording; `None` if all that is no event is absent."""
        if recording.is_complete and not self._unsaid.any():
            return None
        present = np.isin(np.arange(len(self.ids)), [self.ids[label] for label in recording.labels])
        prior = np.full((len(times), len(self.ids)), np.nan, dtype=np.float32)
        if self.assumed:
            prior[:, ~present & ~self._unsaid] = 0
        if taught := self.taught.get(recording.key):
            at = times + (recording.region[0] if recording.region else 0)
            scores = taught.scores[(taught.edges.searchsorted(at, "right") - 1).clip(0, len(taught.scores) - 1)]
            np.copyto(prior, scores, where=~np.isnan(scores) & ~self._unsaid)
        if recording.supervision in ("events", "tags"):
            prior[:, ~self._unsaid & (recording.is_complete | ~present)] = 0
        for event in recording.absent:
            prior[(times >= event["start"]) & (times < event["end"]), self.ids[event["label"]]] = 0
        return prior
