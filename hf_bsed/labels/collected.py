"""What every parser fills: checked events, or tags, by recording."""

import logging
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..core.errors import LabelError
from ..core.events import Event
from .text import MAX_SECONDS

logger = logging.getLogger(__name__)

UNLABELLED = "unlabelled"
#: The recording of a label file that names none.
UNNAMED = ""
#: Events with these labels mark the regions of a recording that were labelled.
REGION_LABELS = ("[labelled]", "[labeled]")
_MAX_SAMPLES = 1e14


class NoEvents(list[Event]):
    """The empty list of a recording without events, which carries the `group` that its events would."""

    def __init__(self, group: str) -> None:
        super().__init__()
        self.group = group


def is_region(event: Event) -> bool:
    return event["label"].lower() in REGION_LABELS


def clean_label(label: str) -> str:
    return unicodedata.normalize("NFC", label.strip().replace("\xa0", " ")).encode(errors="replace").decode()


@dataclass
class Collected:
    """The contents of the label file `path`, by recording. `label_column` and `further` are as in `read_labels`."""

    path: Path
    label_column: str | None = None
    further: bool = False
    events: dict[str, list[Event]] = field(default_factory=dict)
    tags: dict[str, list[str]] = field(default_factory=dict)
    groups: dict[str, str] = field(default_factory=dict)
    #: The shorter name that the file also gives to a recording.
    short_names: dict[str, str] = field(default_factory=dict)
    #: The audio that the file mentions, for when no recording has the file's own name.
    media: str = ""
    #: Whether the names could be those of tiers in one recording.
    may_be_tiers: bool = False
    #: Whether the times still count samples.
    in_samples: bool = False
    #: Whether the events have a `verdict`.
    checked: bool = False
    _warned: set[str] = field(default_factory=set)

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

    def add(
        self, place: str, recording: str, label: str, start: float, end: float, more: Mapping[str, Any] | None = None
    ) -> None:
        """Add an event, or raise if its times are impossible. `more` holds its score, verdict and extra columns."""
        limit = _MAX_SAMPLES if self.in_samples else MAX_SECONDS
        if not (0 <= start <= limit and abs(end) <= limit):
            advice = " If they count samples, name the columns start_sample and end_sample." if start >= 0 else ""
            raise self.error(place, f"times must be from 0 to {MAX_SECONDS:g} s, not {start:g} and {end:g}.{advice}")
        if end < start:
            raise self.error(place, f"offset {end:g} s is before onset {start:g} s. Are the columns swapped?")
        if not (label := clean_label(label)):
            self.warn(place, f"events without a label get the label '{UNLABELLED}'.")
        event: Event = {"label": label or UNLABELLED, "start": float(start), "end": float(end)}
        if more:
            event |= more if self.further else {key: more[key] for key in ("score", "verdict") if key in more}
        self.add_recording(recording).append(event)
