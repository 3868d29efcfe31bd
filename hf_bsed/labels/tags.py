"""Tables that say which labels occur in each recording, but not when."""

import re

from .collected import Collected, clean_label
from .columns import COUNTER, Column, meanings, plain
from .filenames import is_audio_name
from .layout import TableLayout, find_names, flag_columns, recording_of, within_header
from .rows import MISSING, Row, filled, time_pair
from .text import parse_number

#: Columns whose cells list several tags.
_LISTS = ("eventlabels", "tags", "labels")
#: Names that hold the label beside times, but without times are as likely to describe a file.
_VAGUE = ("type", "name", "text", "description", "speaker", "speakers", "annotation")


def parse_tags(rows: list[Row], out: Collected, separator: str) -> bool:
    """Collect the tags and return true, if this is a table of them."""
    if all(is_audio_name(row.cells[0]) and len(row.cells) <= 2 for row in rows):
        if not any(parse_number(cell) is None for cell in filled(rows, 1)):
            return False
        _collect(rows, TableLayout({"filename": Column(0)}, [1]), False, out)
        return True
    for index, header in enumerate(rows[:20]):
        if time_pair(header.cells) is not None or any(map(is_audio_name, header.cells)):
            break
        body = [row for row in rows[index + 1 :] if row.cells != header.cells and not row.cells[0].startswith("# ")]
        if body and (layout := _layout(header, body, out)):
            width = len(header.cells)
            is_list = layout.mode == "first" and plain(header.cells[layout.labels[0]]) in _LISTS
            ends_in_list = is_list and layout.labels == [width - 1]
            body = [within_header(row, width, separator, ends_in_list, out) for row in body]
            _collect(body, layout, is_list, out)
            return True
    return False


def _layout(header: Row, rows: list[Row], out: Collected) -> TableLayout | None:
    found = meanings(header.cells)
    names = [plain(cell) for cell in header.cells]
    columns = find_names(found, rows)
    if "start" in found or "end" in found or not columns or len(names) < 2:
        return None
    columns |= {"group": found["group"][0]} if "group" in found else {}
    labels = [c.position for c in found.get("label", []) if names[c.position] not in _VAGUE]
    labels.sort(key=lambda position: names[position] != "eventlabels")
    if out.label_column is not None:
        labels = [position for position, name in enumerate(names) if name == plain(out.label_column)]
    if labels:
        is_clear = names[labels[0]] in ("eventlabels", "tags", "tag") or not _may_hold_times(rows)
        return TableLayout(columns, labels[:1]) if is_clear else None
    taken = {column.position for column in columns.values()}
    others = [i for i, name in enumerate(names) if i not in taken and not COUNTER.fullmatch(name)]
    is_flags = len(others) > 1 and flag_columns(rows, others) == others
    return TableLayout(columns, others, "flags", header.cells) if is_flags else None


def _may_hold_times(rows: list[Row]) -> bool:
    """Whether two columns, whatever their names, hold what could be starts and ends."""
    position = next((found for row in rows if (found := time_pair(row.cells)) is not None), None)
    if position is None:
        return False
    pairs = [(parse_number(row.cell(position)), parse_number(row.cell(position + 1))) for row in rows]
    return all(start is None or end is None or 0 <= start <= end for start, end in pairs)


def _collect(rows: list[Row], layout: TableLayout, is_list: bool, out: Collected) -> None:
    # Lists that use semicolons do so because their tags hold commas.
    mark = ";" if is_list and any(";" in cell for cell in filled(rows, layout.labels[0])) else ","
    for row in rows:
        name = recording_of(row, layout.columns, out)
        tags = layout.labels_of(row, out)
        if is_list:
            is_printed = tags[0].startswith("[") and tags[0].endswith("]")
            quoted = re.findall(r"""'([^']*)'|"([^"]*)\"""", tags[0]) if is_printed else []
            tags = ["".join(pair) for pair in quoted] or (tags[0][1:-1] if is_printed else tags[0]).split(mark)
        file_tags = out.tags.setdefault(name, [])
        file_tags += [
            tag for tag in dict.fromkeys(map(clean_label, tags)) if tag.lower() not in MISSING and tag not in file_tags
        ]
        if "group" in layout.columns and (group := row.cell(layout.columns["group"].position)):
            out.groups[name] = group
