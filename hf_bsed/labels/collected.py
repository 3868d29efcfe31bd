"""What every parser fills: checked events by recording."""

import logging
import unicodedata
from pathlib import Path

from ..core.errors import LabelError
from ..core.events import Event
from .text import MAX_SECONDS

logger = logging.getLogger(__name__)

UNLABELLED = "unlabelled"
#: The recording of a label file that names none.
UNNAMED = ""


class Collected:
    """The contents of the label file `path`: `events` and, if it gives them, `groups`, both by recording."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.events: dict[str, list[Event]] = {}
        self.groups: dict[str, str] = {}
        self._warned: set[str] = set()

    def error(self, place: str, cause: str) -> LabelError:
        """An error at a place in the file, such as `line 14`."""
        return LabelError(f"{self.path}, {place}: {cause}")

    def warn(self, place: str, message: str) -> None:
        """Report a repair or an omission, at its first place only."""
        if message not in self._warned:
            self._warned.add(message)
            logger.warning("%s, %s: %s", self.path, place, message)

    def add_recording(self, name: str) -> list[Event]:
        return self.events.setdefault(name, [])

    def add(self, place: str, recording: str, label: str, start: float, end: float, score: float | None = None) -> None:
        """Add an event, or raise if its times are impossible."""
        if not (0 <= start <= MAX_SECONDS and abs(end) <= MAX_SECONDS):
            raise self.error(place, f"times must be from 0 to {MAX_SECONDS:g} s, not {start:g} and {end:g}.")
        if end < start:
            raise self.error(place, f"offset {end:g} s is before onset {start:g} s. Are the columns swapped?")
        label = unicodedata.normalize("NFC", label.strip()).encode(errors="replace").decode()
        if not label:
            self.warn(place, f"events without a label get the label '{UNLABELLED}'.")
        event: Event = {"label": label or UNLABELLED, "start": float(start), "end": float(end)}
        self.add_recording(recording).append(event if score is None else {**event, "score": score})
