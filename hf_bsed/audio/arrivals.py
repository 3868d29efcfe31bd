"""Clock times for live audio, from when it arrived."""

import bisect
import datetime as dt
import logging

logger = logging.getLogger(__name__)

_MOST_BUFFERED = 60.0  # seconds that a live source may send at once


class Arrivals:
    """Counting samples from one start would drift, and miss the gaps of a camera's stream.

    Audio can arrive late but never early. So the clock time of a moment follows from the promptest block since then.
    """

    def __init__(self, zone: dt.tzinfo | None = None) -> None:
        self._zone = zone
        self._heard = 0.0
        self._has_warned = False
        self._began: float | None = None
        #: Both rise. The audio up to each end, in seconds of the stream, began no later than at its origin.
        self._ends: list[float] = []
        self._origins: list[float] = []

    def add(self, seconds: float, now: float) -> None:
        """A block of so many seconds has arrived, at a time as from `time.time`."""
        self._heard += seconds
        origin = round(now - self._heard, 2)  # which keeps the lists short
        self._began = self._began or now
        if self._began - origin > _MOST_BUFFERED and not self._has_warned:
            logger.warning("The audio comes faster than it plays, so it is not live and its clock times mean nothing.")
            self._has_warned = True
        kept = bisect.bisect_left(self._origins, origin)
        self._ends[kept:] = [self._heard]
        self._origins[kept:] = [origin]

    def time_of(self, position: float) -> dt.datetime:
        """When the audio at `position` seconds was heard, in the zone given or else the computer's."""
        index = min(bisect.bisect_right(self._ends, position), len(self._ends) - 1)
        return dt.datetime.fromtimestamp(self._origins[index] + position, dt.UTC).astimezone(self._zone)
