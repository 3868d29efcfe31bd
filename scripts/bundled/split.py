"""Which clips of the corpus are trained on, and which are held out."""

import zlib
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from corpus.labels import ALARM, BABY, GUNSHOT
from corpus.licences import is_commercial

import hf_bsed
from hf_bsed.labels.rows import read_records

Row = dict[str, Any]

HELD_OUT_SHARE = 0.1
#: A label is judged on at least so many source recordings.
LEAST_HELD_OUT = 3
#: How much more often than others these are drawn: real recordings are full of them, in endless variety.
_WEIGHTS = {"Speech": 4.0, "Music": 4.0, ALARM: 2.0, GUNSHOT: 2.0, BABY: 2.5, "Knock": 2.0, "Bark": 1.5, "Cough": 1.5}


class Split(NamedTuple):
    """No source recording is in two parts. `non_commercial` clips may be scored, and nothing is fitted to them."""

    training: list[Row]
    held_out: list[Row]
    non_commercial: list[Row]


def read_corpus(corpus: Path) -> list[Row]:
    """Rows as a dataset has them. A timed recording is an `event` clip or a `background`, and `is_timed`."""
    spans = {**hf_bsed.read_labels(corpus / "spans.tsv"), **hf_bsed.read_labels(corpus / "coughs.tsv")}
    rows = []
    for table in ("clips.tsv", "coughs_manifest.tsv"):
        for record in read_records(corpus / table, ["filename"]):
            events = spans.get(record["filename"], [])
            row = {**record, "audio": corpus / "audio" / record["filename"], "events": events}
            row["weight"] = _WEIGHTS.get(record["label"], 1.0)
            row["is_timed"] = record["role"] == "timed"
            if row["is_timed"]:
                row["role"] = "event" if events else "background"
            rows.append(row)
    return rows


def _recorded_groups(rows: list[Row]) -> dict[str, set[str]]:
    """By label; the empty one stands for backgrounds and other sounds."""
    groups = defaultdict(set)
    for row in rows:
        if row["source"] != "synthesis" and row["role"] != "unlabelled":
            groups[row["label"]].add(row["group"])
    return groups


def split(rows: list[Row]) -> Split:
    """Holds out a share of each label's recordings, and more, up to half, where it could not be judged otherwise."""
    usable = [row for row in rows if is_commercial(row["licence"])]
    usable_groups = {row["group"] for row in usable}
    non_commercial = [row for row in rows if row["group"] not in usable_groups and row["role"] != "unlabelled"]
    scored_anyway = _recorded_groups(non_commercial)
    held: set[str] = set()
    for label, groups in _recorded_groups(usable).items():
        lacking = min(LEAST_HELD_OUT - len(scored_anyway[label]), len(groups) // 2)
        count = max(round(HELD_OUT_SHARE * len(groups)), lacking)
        held.update(sorted(groups, key=lambda group: (zlib.crc32(group.encode()), group))[:count])
    training = [row for row in usable if row["group"] not in held]
    held_out = [row for row in usable if row["group"] in held and row["role"] != "unlabelled"]
    return Split(training, held_out, non_commercial)
