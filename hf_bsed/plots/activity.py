"""A picture of activity by date and time of day."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import BsedError
from .plotting import _figure, _printable, _short

logger = logging.getLogger(__name__)

_MAX_SITES = 8
_MAX_LABELS = 4
_UNRECORDED = "0.85"


def plot_activity(
    hours: Sequence[tuple[str, str]], labels: Sequence[str], counts: Sequence[NDArray[Any]], minutes: NDArray[Any]
) -> Any:
    """A row of panels for each site and a column for each label, the busiest if there are many.

    Args:
        hours: a site and the start of an hour, in ISO 8601.
        counts: three arrays of one length: the index of an hour, that of a label, and the number of events.
        minutes: recorded in each hour.
    """
    if not hours:
        raise BsedError("No recording has a date, so there is no activity to draw.")
    sites, site = np.unique([site for site, _ in hours], return_inverse=True)
    wall = np.array([time[:13] for _, time in hours], "datetime64[h]")
    day, hour = np.divmod(wall.astype(np.int64), 24)
    first = int(day.min())
    day = day - day.min()
    of_hour, of_label, events = counts
    shown_sites = np.sort(np.argsort(-np.bincount(site[of_hour], events, len(sites)), kind="stable")[:_MAX_SITES])
    shown_labels = np.argsort(-np.bincount(of_label, events, len(labels)), kind="stable")[:_MAX_LABELS]

    def grid(index: int, values: NDArray[Any]) -> NDArray[Any]:
        size = day.max() + 1
        is_at_site = site == index
        return np.bincount(hour[is_at_site] * size + day[is_at_site], values[is_at_site], 24 * size).reshape(24, size)

    figure = _figure(max(8, 1 + 3.8 * len(shown_labels)), 1.7 + 2.1 * len(shown_sites))
    panels = figure.subplots(len(shown_sites), len(shown_labels), sharex=True, sharey=True, squeeze=False)
    recorded = [np.ma.masked_equal(grid(index, minutes), 0) for index in shown_sites]
    for column, label in zip(panels.T, shown_labels, strict=True):
        # An hour that holds a recording's last seconds would otherwise turn one event into hundreds.
        least = np.median(minutes) / 2
        hourly = np.bincount(of_hour, events * (of_label == label), len(hours))
        rates = [
            grid(i, hourly) / np.ma.maximum(site_minutes, least)
            for i, site_minutes in zip(shown_sites, recorded, strict=True)
        ]
        style = {"vmin": 0, "vmax": max(rate.max() for rate in rates) or 1, "origin": "lower", "aspect": "auto"}
        for axes, rate in zip(column, rates, strict=True):
            image = axes.imshow(rate, extent=(first, first + day.max() + 1, 0, 24), interpolation="nearest", **style)
            axes.set_facecolor(_UNRECORDED)
        column[0].set_title(_short(_printable(labels[label])))
        figure.colorbar(image, ax=column, location="bottom", aspect=30, pad=0.02, label="Events a recorded minute")
    for axes, index in zip(panels[:, 0], shown_sites, strict=True):
        site_line = "" if sites[index] == "." else f"{_short(_printable(sites[index]))}\n"
        axes.set_ylabel(f"{site_line}Time of day")
    _mark_axes(panels[0, 0], first, int(day.max()) + 1)
    zones = sorted({f"UTC{time[19:]}" if time[19:] else "no stated zone" for _, time in hours})
    left_out = [
        f"{len(every) - len(shown)} quieter {kind}"
        for kind, every, shown in (("sites", sites, shown_sites), ("labels", labels, shown_labels))
        if len(every) > len(shown)
    ]
    note = f" Not shown: {' and '.join(left_out)}." if left_out else ""
    figure.suptitle(f"Grey hours were not recorded. Times: {', '.join(zones[:4])}.{note}", fontsize=10)
    if left_out:
        logger.warning("The picture leaves out %s. Choose labels with --label.", " and ".join(left_out))
    return figure


def _mark_axes(axes: Any, first: int, num_days: int) -> None:
    """Dates go under the middle of their columns. `first` counts days from 1970."""
    days = np.arange(first, first + num_days, -(-num_days // 3))
    axes.set_xticks(days + 0.5, days.astype("datetime64[D]").astype(str), fontsize=9)
    axes.set_yticks(range(0, 25, 6), [f"{hour:02}:00" for hour in range(0, 25, 6)])
