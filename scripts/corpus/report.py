"""What the corpus holds, by label, role and source."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .labels import LABELS
from .licences import is_commercial

Row = Mapping[str, Any]


def print_report(rows: Sequence[Row]) -> None:
    """Prints Markdown tables for rows of the manifests. Commercial minutes go by each clip's own licence."""
    print(_head("label", "clips", "recorded groups", "minutes", "of which synthetic", "commercially usable"))
    for label in LABELS:
        own = [row for row in rows if row["label"] == label]
        groups = {row["group"] for row in own if row["source"] != "synthesis"}
        synthetic = _minutes(row for row in own if row["source"] == "synthesis")
        commercial = _minutes(row for row in own if is_commercial(row["licence"]))
        print(_line(label, len(own), len(groups), _minutes(own), synthetic, commercial))
    print("\n" + _head("role", "clips", "groups", "minutes"))
    for role in sorted({row["role"] for row in rows}):
        own = [row for row in rows if row["role"] == role]
        print(_line(role, len(own), len({row["group"] for row in own}), _minutes(own)))
    print(_line("all", len(rows), len({row["group"] for row in rows}), _minutes(rows)))
    print("\n" + _head("source", "minutes", "licences", "credit"))
    for source in sorted({row["source"] for row in rows}):
        own = [row for row in rows if row["source"] == source]
        credits = sorted({row["credit"] for row in own})
        credit = "; ".join(credits) if len(credits) <= 2 else f"{len(credits)} credits, by file in the manifest"
        print(_line(source, _minutes(own), ", ".join(sorted({row["licence"] for row in own})), credit))


def _minutes(rows: Iterable[Row]) -> str:
    return f"{sum(float(row['seconds']) for row in rows) / 60:.1f}"


def _line(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def _head(*names: str) -> str:
    return _line(*names) + "\n" + _line(*["---"] * len(names))
