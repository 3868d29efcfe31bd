"""What the name of a column, or of a key in a record, means."""

import functools
import re
from collections.abc import Iterable
from typing import NamedTuple

#: What a column can mean, with its usual names in order of preference.
_NAMES = {
    "filename": "filename file beginfile audiofile audiofilename soundfile wavfile audio audiopath filepath path "
    "beginpath recording wav clip fname segmentid fileid infile notatedpath audiofilepath soundfiles wavpath "
    "recordingpath recordingname recordingid sourcefile videoid",
    "start": "onset start starttime begintime begin onsettime eventonset eventstart from tmin xmin tstart "
    "t0 timestampsstart timestampstart timestart windowstart time timestamp",
    "end": "offset end endtime stop stoptime offsettime eventoffset eventend finish to tmax xmax tend t1 "
    "timestampsend timestampend timeend windowend",
    "duration": "duration deltatime dur length eventduration",
    "label": "eventlabel label class classname labelname event eventname eventtype eventclass species annotation "
    "soundtype calltype commonname speciescode category labels tag tags sound call syllable speaker type name "
    "text description manualid manuallabel autoid autolabel top1match eventlabels speakers ebirdcode",
    "score": "score confidence probability prob classprob",
    "logit": "logit logits",
    "group": "group",
    "verdict": "verdict",
    "folder": "folder subfolder directory dir",
    "low": "low lowfreq lowfrequency minfreq minfrequency freqmin freqlow bottomfreq fmin lowf startfrequency",
    "high": "high highfreq highfrequency maxfrequency maxfreq freqmax freqhigh topfreq fmax highf endfrequency",
    "channel": "channel",
    "unit": "timeunit timeunits unit units",
    "rate": "samplerate samplingrate sr",
    "expansion": "timeexp timeexpansion",
    "selection": "selection",
    "file_offset": "fileoffset",
}
_MEANINGS = {name: (meaning, rank) for meaning, names in _NAMES.items() for rank, name in enumerate(names.split())}

#: The scale of times that count samples, whose length only the audio can tell.
SAMPLES = 0.0
#: ELAN's names for the notations of a time.
ELAN_UNITS = ("hhmmssms", "ssmsec")
TIME_UNITS = {
    **dict.fromkeys(("", "s", "sec", "secs", "seconds", "inseconds", "mmss", "hhmmss", *ELAN_UNITS), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "milliseconds", "inms", "inmilliseconds"), 1e-3),
    **dict.fromkeys(("us", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "minutes"), 60.0),
    **dict.fromkeys(("sample", "samples", "insamples", "sampleindex"), SAMPLES),
}
TIMES = ("start", "end", "duration", "file_offset")
_UNITS = dict.fromkeys(TIMES, TIME_UNITS) | dict.fromkeys(("low", "high", "rate"), {"": 1.0, "hz": 1.0, "khz": 1e3})
#: Columns that only count rows, without case and punctuation.
COUNTER = re.compile(r"|index|idx|id|no|nr|n|row|rowid|number|unnamed\d+")


class Column(NamedTuple):
    """Where a column is, how usual its name is for its meaning (0 is best), and its unit in seconds or Hz."""

    position: int
    rank: int = 0
    scale: float = 1.0
    unit: str = ""


def plain(name: str) -> str:
    """A header cell without case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name.casefold())


@functools.lru_cache(4096)
def _interpret(cell: str) -> tuple[str, int, float, str]:
    name = plain(cell)
    for unit in (*TIME_UNITS, "hz", "khz"):
        meaning, rank = _MEANINGS.get(name.removesuffix(unit), ("", 0))
        if meaning and name.endswith(unit) and unit in (units := _UNITS.get(meaning, {"": 1.0})):
            return meaning, rank, units[unit], unit
    return "", 0, 1.0, ""


def meaning_of(name: str) -> str:
    """What a column of this name usually holds; empty if that is unknown."""
    return _interpret(name)[0]


def meanings(cells: Iterable[str]) -> dict[str, list[Column]]:
    """The columns of a header that could serve each meaning, best first."""
    names = list(cells)
    found: dict[str, list[Column]] = {}
    for position, (meaning, rank, scale, unit) in enumerate(map(_interpret, names)):
        if meaning:
            found.setdefault(meaning, []).append(Column(position, rank, scale, unit))
    for columns in found.values():
        columns.sort(key=lambda column: (column.scale == SAMPLES, column.rank))
    only_clock = all(plain(names[column.position]) in ("time", "timestamp") for column in found.get("start", []))
    if only_clock and "duration" in found and "end" in found and found["end"][0].rank == 0:
        found["start"] = [found["end"].pop(0)]  # an offset with a duration is the place in the file
    return {meaning: columns for meaning, columns in found.items() if columns}


def has_times(found: dict[str, list[Column]]) -> bool:
    """Whether these columns can say when an event starts and ends."""
    return "start" in found and ("end" in found or "duration" in found)
