"""Collecting the events of a table, with or without a header."""

import math
import re
from collections import Counter
from typing import Any

from ..core.errors import LabelError
from .collected import REGION_LABELS, UNNAMED, Collected
from .columns import SAMPLES, Column, has_times, meaning_of, meanings, plain
from .headerless import guess_layout, is_comment
from .layout import TableLayout, find_layout, recording_of, within_header
from .programs import in_usual_words
from .rows import MISSING, Row, filled, time_pair
from .tags import parse_tags
from .text import parse_number

_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SCORE = r"(0[.,]\d+|1[.,]0+)"
_SCORED_LABEL = re.compile(rf"(.*?\S)\s*(?:[;|:,]\s*{_SCORE}|[(\[]{_SCORE}[)\]]|\s(0\.\d\d+|1\.00+|\d+(?:\.\d+)?%))")
_COORDINATE = re.compile(r"lat(itude)?|lon(g|gitude)?")
#: A list as Python prints it, and one of its texts.
_ITEM = r"""'([^']*)'|"([^"]*)\""""
_LIST = re.compile(rf"\[((?:{_ITEM})(, )?)*\]")
_NO_CALL = re.compile(r"no[ _-]?call", re.IGNORECASE)


def parse_rows(rows: list[Row], out: Collected, separator: str = "\t") -> None:
    """Find the header, or the columns' meaning if there is none, and collect the events or tags."""
    rows = in_usual_words(_attach_frequencies(rows), out)
    first = None
    if not rows:
        out.add_recording(UNNAMED)
        return
    for index, row in enumerate(rows):
        if time_pair(row.cells) is not None:
            first = index
            break
        if has_times(meanings(row.cells[:1000])):
            return _with_header(row, rows[index + 1 :], out, separator)
    if parse_tags(rows, out, separator):
        return
    if first is None or _lacks_an_end(rows[:first], rows[first]):
        raise _no_times(rows, out)
    rows, layout = guess_layout(rows, first, out, separator)
    _collect(rows, layout, out)


def _attach_frequencies(rows: list[Row]) -> list[Row]:
    """Audacity gives a label's frequencies on the next line, behind a backslash; -1 is no bound."""
    kept: list[Row] = []
    for row in rows:
        if row.cells[0] != "\\":
            kept.append(row)
        elif kept:
            bounds = zip(("low", "high"), map(parse_number, row.cells[1:]), strict=False)
            kept[-1] = kept[-1]._replace(values={key: hz for key, hz in bounds if hz is not None and hz >= 0})
    return kept


def _lacks_an_end(titles: list[Row], first: Row) -> bool:
    """Whether a header names the start, and shows that the numbers which look like times are something else."""
    header = titles[-1].cells[:1000] if titles else []
    if "start" not in (found := meanings(header)):
        return False
    start = found["start"][0].position
    after = "".join(header[start + 1 : start + 2])
    is_other = bool(meaning_of(after) or _COORDINATE.fullmatch(plain(after)))
    return is_other or (len(first.cells) <= len(header) and len(found) > 1 and time_pair(first.cells) != start)


def _no_times(rows: list[Row], out: Collected) -> LabelError:
    header = max(rows[:20], key=lambda row: len(meanings(row.cells[:1000])))
    found = meanings(header.cells[:1000])
    if "start" in found:
        cause = "there is a column for the start, but none for the end or the duration."
    elif "end" in found:
        cause = "there is a column for the end, but none for the start."
    else:
        cause = "found no start and end times, in seconds or as mm:ss.f, and no header that names them."
    return out.error(header.place, f"{cause} The row holds: {', '.join(header.cells)[:200]}")


def _with_header(header: Row, rows: list[Row], out: Collected, separator: str) -> None:
    rows = [row for row in rows if row.cells != header.cells and not is_comment(row)]
    layout = find_layout(header, rows, out)
    width = len(header.cells)
    ends_in_words = separator == " " and layout.labels == [width - 1]
    rows = [within_header(row, width, separator, ends_in_words, out) for row in rows]
    strong = _without_weak_rows(rows, layout, out)
    if (strong or not rows) and ("filename" not in layout.columns or (layout.is_raven and not rows)):
        out.add_recording(UNNAMED)
    _collect(strong, layout, out)


def _without_weak_rows(rows: list[Row], layout: TableLayout, out: Collected) -> list[Row]:
    """Some tools list a tag of the whole recording among its events, as a row of the type WEAK or as no box."""
    others = {plain(name): position for name, position in layout.further.items()}
    column = next((name for name in ("type", "annotationtype", "labeltype", "kind", "isbox") if name in others), None)
    if column is None:
        return rows
    marks = ("0", "false") if column == "isbox" else ("weak",)
    kept = []
    for row in rows:
        if row.cell(others[column]).lower() in marks and not parse_number(row.cell(layout.columns["start"].position)):
            out.warn(row.place, "WEAK rows tag a whole recording and are left out, as is a recording with no others.")
        else:
            kept.append(row)
    return kept


def _check_decimal_marks(rows: list[Row], positions: list[int], out: Collected) -> None:
    """Among numbers with decimal points, 1,234 may be a thousand and more; and the other way round."""
    cells = [(row.place, row.cells[i]) for row in rows for i in positions if i < len(row.cells)]
    marks = Counter(max(",.", key=cell.rfind) for _, cell in cells if "," in cell or "." in cell)
    if len(marks) > 1:
        rarer = marks.most_common()[1][0]
        for place, cell in cells:
            if rarer in cell and _MAYBE_THOUSANDS.fullmatch(cell):
                raise out.error(
                    place, f"{cell} is ambiguous, as the file uses both decimal points and commas. Use one."
                )


def _collect(rows: list[Row], layout: TableLayout, out: Collected) -> None:
    columns = layout.columns
    out.checked = "verdict" in layout.columns
    _check_decimal_marks(rows, [columns[m].position for m in ("start", "end", "duration") if m in columns], out)
    scored_labels = (
        not {"score", "logit"} & columns.keys()
        and layout.mode == "first"
        and all(
            _SCORED_LABEL.fullmatch(label) or _NO_CALL.fullmatch(label)
            for i in layout.labels
            for label in filled(rows, i)
        )
    )
    are_lists = layout.mode == "first" and all(
        _LIST.fullmatch(label) for i in layout.labels for label in filled(rows, i)
    )
    selections: set[tuple[str, ...]] = set()
    for row in rows:
        cell = {meaning: row.cell(column.position) for meaning, column in columns.items()}
        name = recording_of(row, columns, out) if "filename" in columns else UNNAMED
        labels = layout.labels_of(row, out)
        if are_lists and any(labels):
            labels = ["".join(pair) for pair in re.findall(_ITEM, labels[0])]
        if name.lower() in ("total", "sum") and not any(labels):
            out.warn(row.place, "a spreadsheet's row of totals is left out.")
            continue
        if cell.get("group"):
            out.groups[name] = cell["group"]
        if all(map(_NO_CALL.fullmatch, labels)):
            out.add_recording(name)
            continue
        if cell["start"].lower() in MISSING and (
            (end := cell.get("end", "")).lower() in MISSING or parse_number(end) == 0
        ):
            if name and all(label.lower() in MISSING for label in labels):
                out.add_recording(name)
            else:
                out.warn(row.place, "rows without times are left out.")
            continue
        if layout.is_raven:
            if (key := (name, *labels, *(cell.get(k, "") for k in ("selection", "start", "end")))) in selections:
                continue  # one selection is listed once for each view
            selections.add(key)
        start, stop = _span(cell, name, layout, row, out)
        out.add_recording(name)
        for label in labels if any(labels) or layout.mode != "each" else []:
            if scored_labels and (match := _SCORED_LABEL.fullmatch(label)):
                label, cell["score"] = filter(None, match.groups())
            more = _more(cell, label, layout, row, out)
            if more.get("score") == 0 and not out.checked:
                out.warn(row.place, "rows scored 0 are not events and are left out.")
            else:
                out.add(row.place, name, label, start, stop, more)


def _span(cell: dict[str, str], name: str, layout: TableLayout, row: Row, out: Collected) -> tuple[float, float]:
    """A row's start and end, from the start of its own recording."""

    def time(meaning: str) -> float:
        value = parse_number(cell[meaning])
        scale = layout.columns[meaning].scale
        if value is None:
            raise out.error(row.place, f"the {meaning} {cell[meaning][:60]!r} is not a time in seconds or as mm:ss.f.")
        if scale == SAMPLES:
            scale = 1 / (_measure(cell, "rate", layout.columns) or 1)
        if (expansion := _measure(cell, "expansion", layout.columns) or 1) != 1:
            out.warn(row.place, f"times are multiplied by the time expansion, {expansion:g}, to fit the recording.")
        return value if scale * expansion == 1 else round(value * scale * expansion, 9)

    start = time("start")
    end = time("end") if "duration" not in cell or cell.get("end") else round(start + time("duration"), 9)
    if layout.is_raven and name and cell.get("file_offset"):
        offset = time("file_offset")
        if abs(offset - start) > 1e-3:  # Raven rounds the offset, so the begin time is better where they agree
            return offset, round(offset + end - start, 9)
    elif layout.is_raven and name and len(out.events) > (name in out.events):
        raise out.error(row.place, "the table spans several files, so it needs the column 'File Offset (s)'.")
    return start, end


def _measure(cell: dict[str, str], meaning: str, columns: dict[str, Column]) -> float | None:
    value = parse_number(cell[meaning]) if meaning in cell else None
    return value * columns[meaning].scale if value is not None and 0 <= value < math.inf else None


def _score(cell: dict[str, str]) -> float | None:
    """From a fraction, a percentage or a logit."""
    text = cell.get("score") or cell["logit"]
    if (value := parse_number(text.removesuffix("%").strip())) is None:
        return None
    if not cell.get("score"):
        return 1 / (1 + math.exp(min(-value, 700)))
    return round(value / 100, 9) if text.endswith("%") else value


def _more(cell: dict[str, str], label: str, layout: TableLayout, row: Row, out: Collected) -> dict[str, Any]:
    """What a row says beyond the label and the times."""
    more: dict[str, Any] = {}
    if cell.get("score") or cell.get("logit"):
        if (score := _score(cell)) is not None and math.isfinite(score):
            more["score"] = score
        else:
            out.warn(row.place, "scores that are not numbers are ignored.")
    if out.checked and (cell["verdict"] or label.lower() not in REGION_LABELS):
        if cell["verdict"].lower() not in ("right", "wrong"):
            raise out.error(row.place, f"the verdict {cell['verdict'][:60]!r} is neither 'right' nor 'wrong'.")
        more["verdict"] = cell["verdict"].lower()
    if out.further:
        for key in ("low", "high"):
            value = _measure(cell, key, layout.columns) if key in cell else row.values.get(key)
            more |= {key: value} if isinstance(value, float) else {}
        channel = _measure(cell, "channel", layout.columns)
        if channel is not None and channel >= layout.is_raven:
            more["channel"] = int(channel) - layout.is_raven  # Raven counts from 1
        more |= {"group": cell["group"]} if cell.get("group") else {}
        more |= {key: row.values.get(key, row.cell(i)) for key, i in layout.further.items() if row.cell(i)}
    return more
