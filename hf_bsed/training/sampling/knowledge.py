"""Events, tags, checks and a teacher's scores as one thing: what is known of each label in each frame."""

from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from ..labelled import Labelled

#: `(num_frames, num_labels)`: what holds where no event is given. 0 is absent, NaN is unknown, and anything between
#: is a teacher's soft target. Where two sounds are added, so are their priors, by `numpy.maximum`.
Prior = NDArray[np.float32]


class Knowledge:
    """Gives the prior of any stretch of the training recordings.

    Args:
        fixed_labels: those that the sources know nothing of, which are kept from another model.
        only_examples: no source rules a label out anywhere, so it could be learned by calling everything that label.
            Unless a teacher knows it, it is then assumed absent from the recordings in which it was not marked.
    """

    def __init__(self, labels: Sequence[str], fixed_labels: Collection[str] = (), only_examples: bool = False) -> None:
        self.ids = {label: index for index, label in enumerate(labels)}
        self.only_examples = only_examples
        self._is_fixed = self._mask(fixed_labels)

    def of_noise(self, num_frames: int) -> Prior:
        """The prior of steady noise."""
        return np.tile(np.where(self._is_fixed, np.nan, 0).astype(np.float32), (num_frames, 1))

    def prior(self, item: Labelled, times: NDArray[np.float64]) -> Prior | None:
        """The prior at `times` in a recording; `None` if all that is no event is absent."""
        recording = item.recording
        if (recording.is_complete or item.tags_are_timed) and not self._is_fixed.any():
            return None
        is_trained = ~self._is_fixed
        prior = np.full((len(times), len(self.ids)), np.nan, dtype=np.float32)
        if self.only_examples:
            prior[:, is_trained & ~self._mask(recording.labels)] = 0
        if teacher := item.teacher_scores:
            frames = (teacher.edges.searchsorted(times, "right") - 1).clip(0, len(teacher.scores) - 1)
            scores = teacher.scores[frames]
            np.copyto(prior, scores, where=is_trained & ~np.isnan(scores))
        if recording.supervision in ("events", "tags"):
            prior[:, is_trained & ~self._mask(item.untimed_tags)] = 0
        for event in recording.absent:
            prior[(times >= event["start"]) & (times < event["end"]), self.ids[event["label"]]] = 0
        return prior

    def _mask(self, labels: Collection[str]) -> NDArray[np.bool_]:
        return np.array([label in labels for label in self.ids])
