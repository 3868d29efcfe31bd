"""A picture of which species each site has."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..classifiers.names import spoken
from ..core.errors import BsedError
from .activity import NOTHING_KNOWN, rate_bar, rate_style
from .plotting import _figure, _printable, _short

logger = logging.getLogger(__name__)

_MAX_SITES = 30
_MAX_LABELS = 80


def plot_species(rows: Sequence[Mapping[str, Any]]) -> Any:
    """From the rows of a summary by site: a line for each label and a column for each site, the busiest first."""
    totals: dict[str, dict[str, int]] = {"site": {}, "event_label": {}}
    for row in rows:
        for column, counts in totals.items():
            counts[row[column]] = counts.get(row[column], 0) + row["events"]
    all_sites, all_labels = (sorted(counts, key=counts.__getitem__, reverse=True) for counts in totals.values())
    sites, labels = sorted(all_sites[:_MAX_SITES]), all_labels[:_MAX_LABELS]
    if not any(labels):
        raise BsedError("No event counts, so there are no species to draw.")
    cells = {(row["event_label"], row["site"]): row for row in rows}
    rates = np.ma.masked_all((len(labels), len(sites)))
    shown = {(y, x): cell for y, x in np.ndindex(rates.shape) if (cell := cells.get((labels[y], sites[x])))}
    for position, row in shown.items():
        rates[position] = 60 * row["events"] / max(row["minutes_recorded"], 1e-4)

    figure = _figure(max(7.5, 4 + 0.7 * len(sites)), 2.2 + 0.25 * len(labels))
    axes = figure.subplots()
    style = rate_style([rates])
    image = axes.pcolormesh(rates, edgecolors="0.8", linewidth=0.4, **style)
    for (y, x), row in shown.items():
        mark = " ✓" if row["right"] else " ✗" if row["wrong"] else ""
        colour = "white" if row["events"] and style["norm"](rates[y, x]) > 0.5 else "black" if row["events"] else "0.5"
        axes.text(x + 0.5, y + 0.5, f"{row['events']}{mark}", ha="center", va="center", fontsize=8, color=colour)
    axes.set_facecolor(NOTHING_KNOWN)
    names = {row["event_label"]: row["common_name"] or spoken(row["event_label"])[0] for row in rows}
    is_distinct = len({names[label] for label in labels}) == len(labels)
    ticks = [_short(_printable(names[label] if is_distinct else label)) for label in labels]
    axes.set_yticks(np.arange(len(labels)) + 0.5, ticks, fontsize=9)
    ticks = ["All recordings" if sites == ["."] else _short(_printable(site)) for site in sites]
    axes.set_xticks(
        np.arange(len(sites)) + 0.5, ticks, fontsize=9, rotation=90 * (len(sites) > 1 and max(map(len, ticks)) > 8)
    )
    axes.xaxis.tick_top()
    axes.invert_yaxis()
    rate_bar(figure, image, axes)
    note = "Numbers are events. ✓ has a right check, ✗ only wrong ones. Grey was not sought there."
    if (len(labels), len(sites)) != (len(all_labels), len(all_sites)):
        cut = f"the busiest {len(labels)} of {len(all_labels)} labels and {len(sites)} of {len(all_sites)} sites"
        logger.warning("The picture shows only %s.", cut)
        note += f"\nShown are {cut}."
    figure.suptitle(note, fontsize=10)
    return figure
