"""Events as a download in any label format. The server keeps no copy."""

import contextlib
import io
import zipfile
from collections.abc import Mapping
from pathlib import PurePosixPath

from ..audio.containers import header
from ..audio.sources import measure
from ..core.errors import AudioError, check_names
from ..core.events import Event
from ..labels.filenames import output_stems
from ..labels.text import printable
from ..labels.writing import FORMATS, SINGLE, Entry, format_labels, further_keys
from .catalogue import Catalogue, ListedRecording


def flat(item: Event) -> Event:
    """One of the page's items as a plain event."""
    return {**item.get("further", {}), **{key: item[key] for key in ("label", "start", "end", "score") if key in item}}


def _entry(catalogue: Catalogue, recording: ListedRecording, items: list[Event], needs_header: bool) -> Entry:
    events = list(map(flat, items))
    if needs_header:
        with contextlib.suppress(AudioError):
            stated, rate = header(path := catalogue.source(recording))
            return Entry(recording.name, events, recording.duration or stated or measure(path), rate / 2, path=path)
    return Entry(recording.name, events, recording.duration)


def export(
    catalogue: Catalogue, events: Mapping[ListedRecording, list[Event]], format: str, paths: bool = False
) -> dict[str, bytes]:
    """Files by name: one for each recording if the format holds no more. With `paths`, Raven finds the audio."""
    check_names("format", [format], FORMATS)
    entries = [_entry(catalogue, *pair, format in ("raven", "textgrid")) for pair in events.items()]
    scores = any("score" in event for entry in entries for event in entry.events)
    further = [] if format in SINGLE else further_keys({entry.filename: entry.events for entry in entries})
    stems = output_stems((entry.filename for entry in entries), FORMATS[format])

    def content(file_entries: list[Entry]) -> bytes:
        return "".join(format_labels(file_entries, format, scores, further=further, paths=paths)).encode(
            "utf-8", "backslashreplace"
        )

    def name(entry: Entry) -> str:
        return printable(stems[entry.filename].as_posix()) + FORMATS[format]

    if len(entries) == 1:
        return {PurePosixPath(name(entries[0])).name: content(entries)}
    if format not in SINGLE:
        return {"events" + FORMATS[format]: content(entries)}
    return {name(entry): content([entry]) for entry in entries}


def as_one(files: Mapping[str, bytes], format: str) -> tuple[str, bytes]:
    """The only file, or a ZIP archive of several."""
    if len(files) == 1:
        return next(iter(files.items()))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return f"events-{format}.zip", buffer.getvalue()
