"""Checking a new model's rate of events on its own background audio."""

import contextlib
import random
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

from ..audio.excerpts import excerpt
from ..core.errors import AudioError, LabelError
from ..datasets.recordings import Recording
from ..detection.detector import Detector

_ENOUGH_EXAMPLES = 3  # for cross-validation to say anything
_SECONDS = 10.0
_MOST_RECORDINGS = 30
_LEAST_RECORDINGS = 10
_NEARLY_ALL = 0.75


def check_background(detector: Detector, recordings: Sequence[Recording]) -> None:
    """Raise if a label with few examples is found nearly everywhere. So few cannot show that this is right."""
    sizes = Counter(label for recording in recordings for label in recording.labels)
    scarce = [label for label, size in sizes.items() if size < _ENOUGH_EXAMPLES and label in detector.labels]
    unlabelled = [recording for recording in recordings if recording.supervision == "nothing"]
    if not scarce or len(unlabelled) < _LEAST_RECORDINGS:
        return
    sample = random.Random(0).sample(unlabelled, min(len(unlabelled), _MOST_RECORDINGS))
    results = [
        r for r in detector.with_options(labels=scarce).detect(_beginnings(sample)) if not isinstance(r, AudioError)
    ]
    for label, count in Counter(label for r in results for label in {e["label"] for e in r.events}).items():
        if count > _NEARLY_ALL * max(len(results), _LEAST_RECORDINGS):
            raise LabelError(
                f"The new model would find {label} in {count} of {len(results)} unlabelled recordings, and has only "
                f"{sizes[label]} of its events to go by. Give more examples, such as five."
            )


def _beginnings(recordings: Sequence[Recording]) -> Iterator[Any]:
    for recording in recordings:
        with contextlib.suppress(AudioError):  # training has reported it
            yield excerpt(recording.source, (0, _SECONDS), recording.name)
