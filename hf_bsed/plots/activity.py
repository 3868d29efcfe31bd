"""A picture of activity by date and time of day."""

import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import BsedError
from .plotting import _figure, _name, _printable, _short

logger = logging.getLogger(__name__)

_MAX_SITES = 8
_MAX_LABELS = 4
#: The colour of what was not recorded, or not sought.
NOTHING_KNOWN = "0.75"


def rate_style(rates: Sequence[NDArray[Any]]) -> dict[str, Any]:
    """White for none, and from the lowest rate on a logarithmic scale of clear colours."""
    from matplotlib import colormaps, colors

    positive = np.concatenate([np.ma.masked_equal(rate, 0).compressed() for rate in rates])
    low, high = (positive.min(), max(positive.max(), 2 * positive.min())) if len(positive) else (1, 10)
    shades = colors.ListedColormap(colormaps["viridis_r"](np.linspace(0.03, 1, 128)))
    norm = colors.FuncNorm((lambda rate: np.log(np.maximum(rate, low / 9)), np.exp), 0.99 * low, high)
    return {"cmap": shades.with_extremes(under="white"), "norm": norm}


def rate_bar(figure: Any, image: Any, axes: Any) -> None:
    ticks = np.geomspace(image.norm.vmin, image.norm.vmax, 4)
    style = {"location": "bottom", "aspect": 30, "pad": 0.02, "extend": "min"}
    bar = figure.colorbar(image, ax=axes, label="Events a recorded hour; white is none", **style)
    bar.set_ticks(ticks, labels=[f"{float(f'{tick:.2g}'):g}" for tick in ticks])


def plot_activity(
    hours: Sequence[tuple[str, str]],
    labels: Sequence[str],
    counts: Sequence[NDArray[Any]],
    minutes_sought: Callable[[int], NDArray[Any]],
) -> Any:
    """A row of panels for each site and a column for each label, the busiest if there are many.

    Args:
        hours: a site and the start of an hour, in ISO 8601.
        counts: three arrays of one length: the index of an hour, that of a label, and the number of events.
        minutes_sought: for the index of an hour, the minutes in which each label was sought.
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
    all_minutes = np.array([minutes_sought(index)[shown_labels] for index in range(len(hours))])
    earliest, num_hours = _recorded_hours(hour)
    for column, label, minutes in zip(panels.T, shown_labels, all_minutes.T, strict=True):
        recorded = [np.ma.masked_equal(grid(index, minutes), 0) for index in shown_sites]
        # An hour that holds a recording's last seconds would otherwise turn one event into hundreds.
        least = np.median(all_minutes.max(1)) / 2
        hourly = np.bincount(of_hour, events * (of_label == label), len(hours))
        rates = [
            60 * grid(i, hourly) / np.ma.maximum(site_minutes, least)
            for i, site_minutes in zip(shown_sites, recorded, strict=True)
        ]
        style = rate_style(rates)
        edges = first + np.arange(day.max() + 2), earliest + np.arange(num_hours + 1)
        for axes, rate in zip(column, rates, strict=True):
            image = axes.pcolormesh(*edges, rate[edges[1][:-1] % 24], **style)
            axes.set_facecolor(NOTHING_KNOWN)
        column[0].set_title(_name(_printable(labels[label]), labels))
        rate_bar(figure, image, column)
    for axes, index in zip(panels[:, 0], shown_sites, strict=True):
        site_line = "" if sites[index] == "." else f"{_short(_printable(sites[index]))}\n"
        axes.set_ylabel(f"{site_line}Time of day")
    _mark_axes(panels[0, 0], first, int(day.max()) + 1, range(earliest, earliest + num_hours + 1, -(-num_hours // 6)))
    zones = sorted({f"UTC{time[19:]}" if time[19:] else "no stated zone" for _, time in hours})
    left_out = [
        f"{len(every) - len(shown)} quieter {kind}"
        for kind, every, shown in (("sites", sites, shown_sites), ("labels", labels, shown_labels))
        if len(every) > len(shown)
    ]
    note = f"\nNot shown: {' and '.join(left_out)}." if left_out else ""
    figure.suptitle(
        f"Grey hours were not recorded, or the label was not sought. Times: {', '.join(zones[:4])}.{note}", fontsize=10
    )
    if left_out:
        logger.warning("The picture leaves out %s. Choose labels with --label.", " and ".join(left_out))
    return figure


def _recorded_hours(hours: NDArray[Any]) -> tuple[int, int]:
    """The first hour of the day to show, and how many: all but the longest pause, so that a night stays whole."""
    recorded = np.unique(hours)
    pauses = np.diff(recorded, prepend=recorded[-1] - 24)
    return int(recorded[pauses.argmax()]), 25 - int(pauses.max())


def _mark_axes(axes: Any, first: int, num_days: int, hours: range) -> None:
    """Dates go under the middle of their columns. `first` counts days from 1970."""
    step = -(-num_days // 3)
    days = np.arange(first + step // 2, first + num_days, step)
    axes.set_xticks(days + 0.5, days.astype("datetime64[D]").astype(str), fontsize=9)
    axes.set_yticks(hours, [f"{hour % 24:02}:00" for hour in hours])
