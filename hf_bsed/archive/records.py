"""One recording in, one record out. Nothing here writes, logs or keeps state, so any process can do it."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ..audio.clock import Clock, with_times
from ..audio.real_time import read_real_time
from ..core.errors import AudioError
from ..core.events import Event
from ..core.paths import PathLike
from ..core.places import LabelSearch, PlaceAndWeek, Removed
from ..detection.detector import Detector
from ..detection.recordings import or_raise
from ..detection.windows import Part


class Record(NamedTuple):
    """All that is known of a recording after its analysis, or the `error` that ended it.

    `start` needs a clock. `parts` has the network's outputs, if they were asked for. The `place` and week decided
    what was sought, and `removed` has the sure detections that they ruled out.
    """

    events: Sequence[Event] = ()
    duration: float = 0.0
    start: datetime.datetime | None = None
    warnings: Sequence[str] = ()
    error: str | None = None
    parts: Sequence[Part] = ()
    place: PlaceAndWeek | None = None
    removed: Mapping[str, Removed] = {}

    def search(self, detector: Detector) -> LabelSearch | None:
        """What was sought and removed, if the detector had a place. It is the same after a round trip through JSON."""
        if self.place is None:
            return None
        removed = {label: Removed(*facts) for label, facts in self.removed.items()}
        return detector.choice.search_at(PlaceAndWeek(*self.place))._replace(removed=removed)


def record_of(path: PathLike, detector: Detector, clock: Clock | None = None, keep_parts: bool = False) -> Record:
    """Its arguments and its result can be pickled."""
    (record,) = records_of([path], detector, clock, keep_parts, read_ahead=False)
    return record


def records_of(
    paths: Sequence[PathLike],
    detector: Detector,
    clock: Clock | None = None,
    keep_parts: bool = False,
    read_ahead: bool = True,
) -> Iterator[Record]:
    """`record_of` each, but quicker: the next is read meanwhile, and short ones share the network's batches."""
    starts = [_start(path, clock) for path in paths]
    dated = [path for path, start in zip(paths, starts, strict=True) if not isinstance(start, AudioError)]
    results = detector.detect(dated, keep_parts, read_ahead, clock=clock)
    for path, start in zip(paths, starts, strict=True):
        try:
            began = or_raise(start)
            result = or_raise(next(results))
            events = (
                with_times(result.events, began, read_real_time(path)) if began and result.events else result.events
            )
            record = Record(events, result.duration, began, result.warnings, None, result.parts)
            if result.search:
                record = record._replace(place=result.search.place, removed=result.search.removed)
        except AudioError as error:
            record = Record(error=str(error))
        yield record


def _start(path: PathLike, clock: Clock | None) -> datetime.datetime | AudioError | None:
    try:
        return clock.start(path) if clock else None
    except AudioError as error:
        return error
