"""Praat TextGrids. The long and the short form are the same strings and numbers, with or without names between."""

import re
from collections.abc import Sequence
from typing import Any

from ..core.errors import LabelError
from ..core.events import Event, sort_events
from .collected import UNNAMED, Collected
from .text import parse_number, printable

_TOKEN = re.compile(r'"((?:[^"]|"")*)"|![^\n]*|\[[^\]\n]{0,20}\]|([^\s"=\[]+)')


class _Tokens:
    # praatio's reader refuses times such as 1e-05, and silently loses the last interval without a final line break.
    def __init__(self, text: str, out: Collected) -> None:
        self._text = text
        self._out = out
        self._matches = _TOKEN.finditer(text)
        self._line = 1
        self._seen = 0

    @property
    def place(self) -> str:
        return f"line {self._line}"

    def _next(self, kind: type) -> Any:
        for match in self._matches:
            value = match[1].replace('""', '"') if match[1] is not None else parse_number(match[2] or "")
            if value is not None:
                self._line += self._text.count("\n", self._seen, match.start())
                self._seen = match.start()
                if not isinstance(value, kind):
                    raise self._out.error(
                        self.place, f"expected {'text' if kind is str else 'a number'}, found {value!r:.60}."
                    )
                return value
        raise self._out.error(self.place, "the TextGrid ends early.")

    def text(self) -> str:
        return str(self._next(str))

    def number(self) -> float:
        return float(self._next(float))

    def count(self) -> range:
        value = self.number()
        if not 0 <= value <= len(self._text):
            raise self._out.error(self.place, f"{value:g} is not a possible count.")
        return range(int(value))

    def remains(self) -> bool:
        return any(match[1] is not None for match in self._matches)


def parse_textgrid(text: str, out: Collected) -> None:
    """Read the labelled intervals and points of all tiers, or of one."""
    tokens = _Tokens(text, out)
    tier = out.label_column
    if (tokens.text(), tokens.text().lower())[1] != "textgrid":
        raise out.error(tokens.place, "this Praat file is not a TextGrid.")
    tokens.number(), tokens.number()
    out.add_recording(UNNAMED)
    names = []
    for _ in () if "<absent>" in text[:300] else tokens.count():
        is_interval = tokens.text().lower() == "intervaltier"
        names.append(tokens.text())
        tokens.number(), tokens.number()
        for _ in tokens.count():
            start = tokens.number()
            end = tokens.number() if is_interval else start
            if (label := tokens.text()).strip() and tier in (None, names[-1]):
                further = {} if names[-1].startswith(label) else {"tier": names[-1]}
                out.add(tokens.place, UNNAMED, label, start, end, further)
    if tokens.remains():
        raise out.error(tokens.place, "more follows than the TextGrid's sizes announce.")
    if tier is not None and tier not in names:
        raise LabelError(f"{out.path}: there is no tier {tier!r}. The tiers are: {', '.join(names)}.")


def format_textgrid(events: Sequence[Event], duration: float) -> str:
    """A long-form TextGrid with a tier for each label, and further tiers for points and overlapping events."""
    from praatio.utilities.textgrid_io import getTextgridAsStr

    layers: dict[tuple[str, bool, int], list[tuple[float, float]]] = {}
    for event in sort_events(events):
        start = round(float(event["start"]), 6)
        end = round(float(event["end"]), 6)
        layer = 0
        while (tier := layers.setdefault((printable(event["label"]), start == end, layer), [])) and (
            tier[-1][1] > start or tier[-1] == (start, end)
        ):
            layer += 1
        tier.append((start, end))
    extent = {"xmin": 0, "xmax": round(float(duration), 6)}
    tiers = [
        {
            "class": "TextTier" if is_point else "IntervalTier",
            "name": _tier_name(label, is_point, layer),
            "entries": [(start, label) if is_point else (start, end, label) for start, end in spans],
            **extent,
        }
        for (label, is_point, layer), spans in sorted((layers or {("events", False, 0): []}).items())
    ]
    return str(getTextgridAsStr({**extent, "tiers": tiers}, "long_textgrid", includeBlankSpaces=True))


def _tier_name(label: str, is_point: bool, layer: int) -> str:
    name = f"{label} points" if is_point else label
    return f"{name} {layer + 1}" if layer else name
