"""Deciding, from a table's header and its values, which column serves which purpose."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from ..core.errors import some
from .collected import Collected
from .columns import COUNTER, ELAN_UNITS, SAMPLES, TIME_UNITS, TIMES, Column, meanings, plain
from .filenames import base_name, is_audio_name
from .rows import MISSING, Row, filled
from .text import parse_number

_RAVEN_OWN = re.compile(r"view|channel|(begin|end)(file|path|date|clock|hour|sample).*")
#: Columns that describe an event without saying what it is.
_ASIDE = re.compile(
    r"notes?|comments?|remarks?|tier(name|id)?|participant|annotator|observer|site|location|dataset|split|.*date(time)?"
)
#: R calls a column of row numbers `X` when it reads one back, and warbleR numbers selections in `selec`.
_COUNTER = re.compile(COUNTER.pattern + "|x|selec")
_AUTOMATIC = ("autoid", "autolabel", "top1match")
_PRESENT = frozenset(["pos", "positive", "1", "1.0", "1,0", "true", "yes"])
_ABSENT = frozenset(["neg", "negative", "0", "0.0", "0,0", "false", "no", ""])
_FLAGS = _PRESENT | _ABSENT | MISSING | {"unk", "unknown", "?"}
#: Keys of an event that no further column may take.
_RESERVED = ("label", "start", "end", "score", "filename", "low", "high", "channel", "group", "verdict")


@dataclass
class TableLayout:
    """How to read a table's rows.

    The label is in the `first` of the columns `labels` that is filled, or `each` of them holds a label, or they hold
    `flags` that say whether the class in their header is present. `further` places the columns that events keep.
    """

    columns: dict[str, Column]
    labels: list[int]
    mode: Literal["first", "each", "flags"] = "first"
    header: Sequence[str] = ()
    further: dict[str, int] = field(default_factory=dict)
    is_raven: bool = False

    def labels_of(self, row: Row, out: Collected) -> list[str]:
        cells = [row.cell(position) for position in self.labels]
        if self.mode != "flags":
            return list(filter(None, cells))[: 1 if self.mode == "first" else None] or [""]
        if any(cell.lower() not in _PRESENT and cell.lower() not in _ABSENT for cell in cells):
            out.warn(row.place, "cells that leave a class open, such as UNK, are taken as no event.")
        return [self.header[i] for i, cell in zip(self.labels, cells, strict=True) if cell.lower() in _PRESENT]


def within_header(row: Row, width: int, separator: str, may_overflow: bool, out: Collected) -> Row:
    """The row with at most `width` cells. If it `may_overflow`, the rest belongs to the last one."""
    if len(row.cells) <= width:
        return row
    if not may_overflow:
        cause = f"{len(row.cells)} cells under a header of {width}."
        raise out.error(row.place, f"{cause} Put quotes around cells that hold {separator!r}.")
    return row._replace(cells=[*row.cells[: width - 1], separator.join(row.cells[width - 1 :])])


def flag_columns(rows: Sequence[Row], positions: Sequence[int]) -> list[int]:
    """Those of the columns that only say whether something is present."""
    values = {position: {cell.lower() for cell in filled(rows, position)} for position in positions}
    return [position for position, cells in values.items() if cells <= _FLAGS and cells - MISSING]


def find_names(found: dict[str, list[Column]], rows: Sequence[Row]) -> dict[str, Column]:
    """The columns that name the recording: `filename`, and `path` or `folder` where these tell more."""
    first = (
        next((row for row in rows[:100] if any(map(is_audio_name, row.cells))), None) if "filename" in found else None
    )
    first = first or (rows[0] if rows else Row("", []))
    audio = [Column(position) for position, cell in enumerate(first.cells) if is_audio_name(cell)]
    options = found.get("filename", []) + audio  # under any other name, a column of audio file names is still that
    if not options:
        return {}
    name = first.cell(options[0].position)
    same = [column for column in options if name and base_name(first.cell(column.position)) == base_name(name)]
    fullest = max(same or options[:1], key=lambda column: len(first.cell(column.position)))
    if fullest.position != options[0].position:
        return {"filename": options[0], "path": fullest}
    return {"filename": options[0], **({"folder": found["folder"][0]} if "folder" in found else {})}


def recording_of(row: Row, columns: dict[str, Column], out: Collected) -> str:
    """The fullest name that a row gives to its recording."""
    name = row.cell(columns["filename"].position)
    if "path" in columns and (path := row.cell(columns["path"].position)):
        out.short_names[path] = name or path
        return path
    if not name:
        raise out.error(row.place, "the file name is missing.")
    if "folder" in columns and base_name(name) == name and (folder := row.cell(columns["folder"].position)).strip("."):
        return folder.replace("\\", "/").rstrip("/") + "/" + name
    return name


def find_layout(header: Row, rows: list[Row], out: Collected) -> TableLayout:
    """The layout of a table whose header names its times."""
    found = meanings(header.cells)
    names = [plain(cell) for cell in header.cells]
    for meaning in ("start", "end", "filename"):
        options = found.get(meaning, [])
        if len(options) > 1 and options[0][1:] == options[1][1:]:
            raise out.error(header.place, f"two columns could be the {meaning}: {', '.join(header.cells)}.")
    for meaning in ("low", "high", "channel", "rate", "expansion"):
        found[meaning] = [c for c in found.get(meaning, []) if _are_numbers(filled(rows, c.position))]
    found["unit"] = [c for c in found.get("unit", []) if _stated_scale(rows, c) is not None]
    if all(c.scale != SAMPLES for c in found["start"]):  # only then are the other times of no use in samples
        found |= {m: [c for c in found.get(m, []) if c.scale != SAMPLES] for m in TIMES}
    columns = {m: options[0] for m, options in found.items() if options and m not in ("label", "filename", "folder")}
    columns |= find_names(found, rows)
    _choose_times(header, rows, found, columns, out)
    start = columns["start"]
    is_elan = start.unit in ELAN_UNITS or header.cells[start.position].lower().startswith("begin time - ")
    is_raven = "begintime" in names[start.position] and not is_elan and "tier" not in names
    layout = TableLayout(columns, [], header=header.cells, is_raven=is_raven)
    taken = {c.position for m, candidates in found.items() if m != "folder" for c in candidates}
    taken |= {c.position for c in columns.values()}
    spare = [i for i, name in enumerate(names) if i not in taken and not _RAVEN_OWN.fullmatch(name)]
    if rows:
        known = [column.position for column in found.get("label", [])]
        _choose_labels(layout, header, rows, known, spare, is_elan, out)
    used = {c.position for m, c in columns.items() if m != "path"} | set(
        layout.labels[: 1 if layout.mode == "first" else None]
    )
    used |= {c.position for m in TIMES for c in found.get(m, []) if m in columns and c.rank == columns[m].rank}
    for position, name in enumerate(header.cells):
        if position not in used and names[position] and not (layout.is_raven and names[position] == "view"):
            while name in _RESERVED or name in layout.further:
                name += "_2"
            layout.further[name] = position
    return layout


def _are_numbers(cells: list[str]) -> bool:
    return all(cell.lower() in MISSING or parse_number(cell) is not None for cell in set(cells))


def _stated_scale(rows: list[Row], column: Column) -> float | None:
    units = {plain(cell) for cell in filled(rows, column.position)}
    return TIME_UNITS.get(units.pop()) if len(units) == 1 else None


def _choose_times(
    header: Row, rows: list[Row], found: dict[str, list[Column]], columns: dict[str, Column], out: Collected
) -> None:
    """Settle the unit: seconds where they are given, else what the names or a column of units state."""
    counted = {m: c for m in TIMES for c in reversed(found.get(m, [])) if c.scale == SAMPLES}
    if "start" in counted and all(row.cell(columns["start"].position).lower() in MISSING for row in rows):
        columns |= counted
    if "unit" in columns and (scale := _stated_scale(rows, columns["unit"])) is not None:
        columns |= {m: c._replace(scale=scale) for m, c in columns.items() if m in TIMES and not c.unit}
    out.in_samples = columns["start"].scale == SAMPLES
    for meaning in TIMES:
        if meaning in columns and (columns[meaning].scale == SAMPLES) != out.in_samples:
            del columns[meaning]
    if "end" not in columns and "duration" not in columns:
        raise out.error(header.place, "the start and the end must both be in samples, or neither.")
    if not out.in_samples:
        columns.pop("rate", None)
    elif "rate" in columns and rows and all(parse_number(row.cell(columns["rate"].position)) for row in rows):
        out.in_samples = False
    else:
        columns.pop("rate", None)


def _choose_labels(
    layout: TableLayout, header: Row, rows: list[Row], known: list[int], spare: list[int], is_elan: bool, out: Collected
) -> None:
    listing = f"The columns are: {', '.join(header.cells)}. Name one with --label-column."
    names = [plain(cell) for cell in header.cells]
    if out.label_column is not None:
        if plain(out.label_column) not in names:
            raise out.error(header.place, f"there is no column {out.label_column!r}. {listing}")
        layout.labels = [names.index(plain(out.label_column))]
        layout.mode = "each" if is_elan else "first"
        return
    spare = [i for i in spare if filled(rows, i)]
    texts = [i for i in spare if any(parse_number(cell) is None for cell in filled(rows, i))]
    named = [i for i in known if filled(rows, i)]
    if is_elan and not any(name.startswith("tier") for name in names):  # a column for each tier
        layout.labels = sorted(named + spare)
        layout.mode = "each"
        return
    if not layout.is_raven and (scored := _score_columns(layout, rows, names, named, spare)):
        raise out.error(
            header.place,
            f"it holds no events, but each window's scores or logits for {some(header.cells[i] for i in scored)}. "
            "Write a row with a label and a score for each window that reaches your threshold.",
        )
    flags = flag_columns(rows, [i for i in spare if not _COUNTER.fullmatch(names[i]) and names[i] != "isbox"])
    telling = [i for i in texts if i not in flags and not _ASIDE.fullmatch(names[i])]
    # A class may be called like a column of labels, as `call` is.
    classes = sorted(flags + [i for i in flag_columns(rows, named) if not re.search("label|class", names[i])])
    is_stated = any(cell.upper() in ("POS", "NEG") for i in classes for cell in filled(rows, i))
    is_likely = flags and not telling and (len(classes) > 1 or not (layout.is_raven or set(texts) - set(flags)))
    if set(named) <= set(classes) and (is_stated or is_likely):
        layout.labels = classes
        layout.mode = "flags"
        if not is_stated and len(classes) == 1:
            out.warn(header.place, f"{header.cells[classes[0]]!r} is taken as a class that each row has or lacks.")
    elif named:
        if names.count(names[named[0]]) > 1:
            raise out.error(header.place, f"two columns are called {header.cells[named[0]]!r}.")
        automatic = [i for i in named[1:] if names[i] in _AUTOMATIC and names[named[0]].startswith("manual")]
        layout.labels = [named[0], *automatic]
        if len(named) > len(layout.labels) and [names[i] for i in named] != ["commonname", "speciescode"]:
            out.warn(header.place, f"labels are taken from {header.cells[named[0]]!r}. {listing}")
    elif len(texts) == 1 or len(telling) == 1:
        layout.labels = texts if len(texts) == 1 else telling
        out.warn(header.place, f"labels are taken from {header.cells[layout.labels[0]]!r}.")
    elif telling or (not known and any(_could_be_class(header.cells[i], filled(rows, i)) for i in spare)):
        raise out.error(header.place, f"cannot tell which column holds the labels. {listing}")
    else:
        layout.labels = known[:1]


def _score_columns(
    layout: TableLayout, rows: list[Row], names: list[str], named: list[int], spare: list[int]
) -> list[int]:
    """The classes of a table that has windows of one length, no labels, and a column of scores for each class."""
    values = {i: set(filled(rows, i)) for i in sorted(named + spare) if not _COUNTER.fullmatch(names[i])}
    numeric = [i for i in values if _are_numbers([cell for cell in values[i] if cell.lstrip("-").lower() != "inf"])]
    scored = [i for i in numeric if any(re.search(r"\d[.,e]", cell) for cell in values[i] - _FLAGS)]
    has_labels = any(not _ASIDE.fullmatch(names[i]) for i in values if i not in numeric)
    if has_labels or set(named) - set(scored) or "end" not in layout.columns or (named and len(scored) < 2):
        return []
    times = ([parse_number(row.cell(layout.columns[m].position)) for m in ("start", "end")] for row in rows)
    lengths = [round(end - start, 3) for start, end in times if start is not None and end is not None]
    is_regular = bool(lengths) and lengths.count(max(lengths)) > max(len(lengths) / 2, 1)
    return scored if is_regular or names[:3] == ["file", "starttime", "endtime"] else []


def _could_be_class(name: str, cells: list[str]) -> bool:
    """Whether a column could hold the numbers of classes, or one class's scores. Measurements cannot."""
    numbers = [number for number in map(parse_number, cells) if number is not None]
    if "(" in name or _COUNTER.fullmatch(plain(name)) or not numbers:
        return False
    return all(cell.isdecimal() for cell in cells) or all(0 <= number <= 1 for number in numbers)
