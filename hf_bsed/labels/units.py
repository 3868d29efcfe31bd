"""Checking times against the length of their audio, and turning samples into seconds."""

import contextlib
from collections.abc import Mapping, Sequence
from pathlib import Path

from ..audio.containers import header
from ..audio.sources import measure
from ..core.errors import AudioError, LabelError
from ..core.events import Event
from ..core.paths import PathLike
from .collected import Collected, is_region

#: The recordings of one file that are looked at. More would not change what most of its events do.
_MAX_RECORDINGS = 100
#: After so many headers have proved right, the rest are believed.
_CONFIRMATIONS = 3
#: Units with their length in seconds and their name in a header.
_UNITS = {"hundredths of a second": (1e-2, ""), "milliseconds": (1e-3, "ms"), "microseconds": (1e-6, "us")}


def check_units(source: PathLike, events: Mapping[str, Sequence[Event]], audio: Mapping[str, Path | float]) -> None:
    """Raise if most events lie far past the end of their recording, and name the unit that would fit.

    Args:
        source: the file that the events are from.
        events: by recording.
        audio: each recording's file, or its length in seconds. Recordings that are missing or unreadable do not count.
    """
    names = [name for name, file_events in events.items() if file_events and name in audio]
    lengths: dict[str, float] = {}
    rates: dict[str, int] = {}
    for name in names[:: len(names) // _MAX_RECORDINGS + 1]:
        if isinstance(given := audio[name], int | float):
            lengths[name] = given
            continue
        with contextlib.suppress(AudioError):
            stated = header(given)
            lengths[name] = stated.duration or measure(given)
            rates[name] = stated.sampling_rate
    spans = [(name, e["start"], e["end"]) for name in lengths for e in events[name] if not is_region(e)]

    def far() -> list[tuple[str, float, float]]:
        found = [(name, start, end) for name, start, end in spans if (start + end) / 2 > 2 * lengths[name]]
        return found if 2 * len(found) > len(spans) else []

    confirmed = 0
    for name in dict.fromkeys(name for name, _, _ in far() if name in rates):
        if confirmed < _CONFIRMATIONS:
            with contextlib.suppress(AudioError):
                believed = lengths[name]
                lengths[name] = measure(audio[name])
                if lengths[name] < 1.1 * believed:
                    confirmed += 1
    if late := far():
        name, _, end = late[0]
        where = Path(given).name if not isinstance(given := audio[name], int | float) else name
        raise LabelError(
            f"{source}: most events lie far past the end of their audio; one ends at {end:g} s, and {where} lasts "
            f"{lengths[name]:.4g} s. {_advice(spans, lengths, rates)}"
        )


def _advice(spans: list[tuple[str, float, float]], lengths: dict[str, float], rates: dict[str, int]) -> str:
    scales = {unit: dict.fromkeys(lengths, scale) for unit, (scale, _) in _UNITS.items()}
    if len(rates) == len(lengths) and all(start % 1 == end % 1 == 0 for _, start, end in spans):
        scales["samples"] = {name: 1 / rate for name, rate in rates.items() if rate}
    reach = {
        unit: max(end * scale.get(name, 1) / max(lengths[name], 1e-9) for name, _, end in spans)
        for unit, scale in scales.items()
    }
    fitting = sorted((unit for unit in reach if 0.005 < reach[unit] < 1.1), key=lambda unit: -reach[unit])
    fitting = [unit for unit in fitting if 20 * reach[unit] > reach[fitting[0]]]
    if not fitting:
        units = "" if rates else ", or do the times count samples"
        return f"Is this the right audio{units}?"
    endings = {**{unit: ending for unit, (_, ending) in _UNITS.items()}, "samples": "sample"}
    headers = " or ".join(f"start_{endings[unit]} and end_{endings[unit]}" for unit in fitting if endings[unit])
    advice = f", or call their columns {headers} in a header" if headers else ""
    return f"The times would fit as {' or '.join(fitting)}. Convert them to seconds{advice}."


def to_seconds(file: Collected, audio: Mapping[str, Path]) -> None:
    """Convert the times of the recordings in `audio` if they count samples, and check their unit."""
    for name in audio if file.in_samples else ():
        if events := file.events.get(name):
            try:
                rate = header(audio[name]).sampling_rate
            except AudioError as error:
                raise LabelError(f"{file.path}: its times count samples, so the rate is needed of {error}") from error
            for event in events:
                event["start"], event["end"] = round(event["start"] / rate, 9), round(event["end"] / rate, 9)
    file.in_samples = False
    check_units(file.path, file.events, audio)
