"""Praat TextGrids. The long and the short form are the same strings and numbers, with or without names between."""

import re
from collections.abc import Sequence
from typing import Any

from ..core.errors import LabelError
from ..core.events import Event, sort_events
from .collected import UNNAMED, Collected
from .text import parse_number

_TOKEN = re.compile(r'"((?:[^"]|"")*)"|![^\n]*|\[[^\]\n]{0,20}\]|([^\s"=\[]+)')


class _Tokens:
    def __init__(self, text: str, out: Collected) -> None:
        self._text, self._out, self._matches = text, out, _TOKEN.finditer(text)
        self._line, self._seen = 1, 0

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


def parse_textgrid(text: str, out: Collected, tier: str | None) -> None:
    """Read the labelled intervals and points of all tiers, or of one."""
    tokens = _Tokens(text, out)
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
                out.add(tokens.place, UNNAMED, label, start, end)
    if tokens.remains():
        raise out.error(tokens.place, "more follows than the TextGrid's sizes announce.")
    if tier is not None and tier not in names:
        raise LabelError(f"{out.path}: there is no tier {tier!r}. The tiers are: {', '.join(names)}.")


def format_textgrid(events: Sequence[Event], duration: float) -> str:
    """A long-form TextGrid with a tier for each label, and further tiers for points and overlapping events."""

    def quote(text: str) -> str:
        return '"' + text.replace('"', '""') + '"'

    tiers: dict[tuple[str, bool, int], list[Event]] = {}
    for event in sort_events(events):
        is_point, layer = event["start"] == event["end"], 0
        while (own := tiers.setdefault((event["label"], is_point, layer), [])) and own[-1][
            "end"
        ] + 1e-9 * is_point > event["start"]:
            layer += 1
        own.append(event)
    tiers = tiers or {("events", False, 0): []}
    extent = ["xmin = 0", f"xmax = {duration:.6f}"]
    lines = [
        'File type = "ooTextFile"',
        'Object class = "TextGrid"',
        "",
        *extent,
        "tiers? <exists>",
        f"size = {len(tiers)}",
        "item []:",
    ]
    for number, ((label, is_point, layer), own) in enumerate(sorted(tiers.items()), 1):
        items, reached = [], 0.0
        for event in own if is_point else [*own, {"start": duration, "end": duration}]:
            if is_point:
                items.append([f"number = {event['start']:.6f}", f"mark = {quote(label)}"])
                continue
            for start, end, text in ((reached, event["start"], ""), (event["start"], event["end"], label)):
                if round(end, 6) > round(start, 6):
                    items.append([f"xmin = {start:.6f}", f"xmax = {end:.6f}", f"text = {quote(text)}"])
            reached = event["end"]
        kind, unit = ("TextTier", "points") if is_point else ("IntervalTier", "intervals")
        name = label + " points" * is_point + f" {layer + 1}" * bool(layer)
        head = [f'class = "{kind}"', f"name = {quote(name)}", *extent, f"{unit}: size = {len(items)}"]
        lines += [f"    item [{number}]:", *(" " * 8 + line for line in head)]
        for index, item in enumerate(items, 1):
            lines += [f"        {unit} [{index}]:", *(" " * 12 + line for line in item)]
    return "\n".join(lines) + "\n"
