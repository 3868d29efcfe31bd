"""Pictures of a recording with its events, and of a report's PSD-ROC."""

import io
import itertools
import logging
import math
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..audio.samples import Samples
from ..audio.sources import read_blocks, source_name
from ..audio.spectra import mel_filters, power_columns
from ..classifiers.names import spoken
from ..core.errors import BsedError, check_names
from ..core.events import Event, Span
from ..core.extras import require
from ..core.paths import PathLike
from ..core.timing import Timing
from ..detection.detector import Detector, Frames
from ..detection.recordings import or_raise
from ..evaluation.metrics.report import Report
from ..storage.atomic import atomic_path
from .fonts import fonts_for

logger = logging.getLogger(__name__)

_COLUMNS = 2400  # about two for each pixel
_BANDS = 96
_QUIETEST_TOP = -30.0  # decibels at which the colours end even for a silent recording
_COLOURS = {"presence": "#4477aa", "onset": "#228833", "offset": "#ee6677", "reference": "#333333"}
#: For the lanes in turn. They are light enough to show on the spectrogram, and under black text.
_LABEL_COLOURS = (
    *("#ffaa33", "#55ccee", "#99dd55", "#ee99dd", "#eedd44", "#99aaff"),
    *("#44ccaa", "#ff9988", "#bbbbbb", "#cc99ff", "#bbbb66", "#ddbb99"),
)
_LETTERS_ACROSS = 190  # of the text on the bars, that a lane has room for


def _figure(width: float, height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=110, layout="constrained")


def picture(figure: Any, path: PathLike) -> bytes:
    """The figure as a file of the type that `path` names. Letters get any installed font that has them."""
    from matplotlib.text import Text

    kind = Path(path).suffix[1:].lower() or "png"
    check_names("picture format", [kind], figure.canvas.get_supported_filetypes())
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    fonts, lacking = fonts_for("".join(text.get_text() for text in texts))
    for text in texts:
        text.set_fontfamily(fonts)
    if lacking:
        logger.warning("%s: no installed font has the letters %s, so they are drawn as boxes.", path, lacking[:20])
    with warnings.catch_warnings(), io.BytesIO() as buffer:
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=kind)
        return buffer.getvalue()


def _printable(text: str) -> str:
    return text.encode(errors="replace").decode()


def _short(label: str) -> str:
    """Text that fits, and that matplotlib will not read as mathematics."""
    return (label if len(label) <= 28 else label[:27] + "…").replace("$", r"\$")


def _name(label: str, among: Iterable[str]) -> str:
    """As people say it, over any scientific name. Labels that would share a name are written out."""
    names = spoken(label)
    is_shared = any(other != label and spoken(other) == names for other in among)
    return _short(label) if is_shared else "\n".join(map(_short, filter(None, names)))


def _pool(values: NDArray[Any]) -> tuple[NDArray[Any], int]:
    """The maxima of as many rows at a time as leave at most `_COLUMNS`, so that short peaks stay visible."""
    size = max(1, math.ceil(len(values) / _COLUMNS))
    return np.maximum.reduceat(values, np.arange(0, len(values), size)), size


def _spectrogram(blocks: Iterable[Samples], timing: Timing, start: float, end: float) -> tuple[NDArray[Any], float]:
    """Decibels, `(num_columns, num_bands)`, from `start` to `end` or to the end of the audio, which is returned too."""
    rate = timing.sampling_rate
    hop = max(1, timing.frame_samples // 4)
    size = max(256, 1 << (3 * hop - 1).bit_length())
    filters = mel_filters(rate, 2 * size, _BANDS, 0, rate / 2).T.astype(np.float32)
    columns = []
    count = 0
    duration = 0.0
    for power, num_samples in power_columns(blocks, size, hop, 2 * size):
        times = (count + np.arange(len(power))) * hop / rate
        columns.append((power[(times >= start) & (times < end)] @ filters).clip(1e-12))
        count = count + len(power)
        duration = num_samples / rate
        if count * hop / rate >= end:
            break
    if not sum(map(len, columns)):
        raise BsedError(f"There is no audio to draw from {start} s; the recording lasts {duration:.3f} s.")
    return 10 * np.log10(_pool(np.concatenate(columns))[0]), min(end, duration)


def plot(
    audio: Any,
    events: Sequence[Event] | None = None,
    *,
    model: Any = None,
    reference: Sequence[Event] | None = None,
    path: PathLike | None = None,
    start: float = 0.0,
    end: float = math.inf,
    max_labels: int = 12,
) -> Any:
    """Draw a recording's spectrogram above a lane for each label, and return the matplotlib figure.

    Args:
        audio: anything that the pipeline takes as one recording.
        events: by default those that `model` finds.
        model: a pipeline or a model's name, whose presence, onset and offset curves are drawn. With neither
            `events` nor `model`, the bundled model is used.
        reference: true events, drawn below the detected ones.
        path: where to save the picture, if anywhere.
        start, end: the part to draw, in seconds.
        max_labels: the labels with the most, and the surest, events get a lane.
    """
    require("app", "matplotlib")
    timing = Timing()
    channel = None
    rate = None
    frames = None
    audio = audio.read() if hasattr(audio, "read") else audio  # it is read twice
    if model is not None or events is None:
        detector = Detector(model)
        result = or_raise(next(detector.detect([audio], keep_parts=True))).logged()
        timing = detector.timing
        channel = detector.options.channel
        rate = detector.options.sampling_rate
        events = result.events if events is None else events
        frames = detector.stitched(result.parts)
    blocks = read_blocks(audio, timing.sampling_rate, channel, array_rate=rate, quiet=frames is not None)
    figure = draw(
        Path(source_name(audio, "Audio")).name, blocks, timing, events, frames, reference, start, end, max_labels
    )
    if path is not None:
        with atomic_path(path) as scratch:
            scratch.write_bytes(picture(figure, path))
    return figure


def draw(
    title: str,
    blocks: Iterable[Samples],
    timing: Timing,
    events: Sequence[Event],
    frames: Frames | None,
    reference: Sequence[Event] | None = None,
    start: float = 0.0,
    end: float = math.inf,
    max_labels: int = 12,
) -> Any:
    """The figure of `plot`, from results that are at hand."""
    decibels, end = _spectrogram(blocks, timing, start, end)
    shown = slice(int(start / timing.frame_length), math.ceil(end / timing.frame_length))
    names = frames.labels if frames else []
    curves = {name: getattr(frames, name)[shown] for name in ("presence", "onset", "offset") if frames}
    found, true = ([e for e in given or [] if e["end"] >= start and e["start"] <= end] for given in (events, reference))

    weights: Counter[str] = Counter()
    for event in found + true:
        weights[event["label"]] += event.get("score", 1.0)
    labels = [label for label, _ in weights.most_common(max_labels)]
    if not labels and curves:  # with nothing found, show what came closest
        labels = [names[i] for i in np.argsort(-curves["presence"].max(0))[: min(3, max_labels)]]
    more = f"; {len(weights) - len(labels)} more labels not shown" if len(weights) > len(labels) else ""
    is_timed_by_label = any("classifier_score" in event for event in found)
    if (
        len(names) == 1 and names[0] not in labels and not is_timed_by_label
    ):  # a finder, whose events a second stage has named
        labels = names + labels
    heights = [1 if label in names else 0.55 for label in labels]
    figure = _figure(12, 3.1 + 0.62 * sum(heights))
    top, *lanes = figure.subplots(1 + len(labels), sharex=True, height_ratios=[3.6, *heights], squeeze=False)[:, 0]
    _draw_spectrogram(top, decibels, timing.sampling_rate, start, end)
    colours = dict(zip(labels, itertools.cycle(_LABEL_COLOURS)))
    for event in (e for e in found if "low" in e and "high" in e and e["label"] in labels):
        band = np.log1p(np.minimum([event["low"], event["high"]], timing.sampling_rate / 2) / 700)
        top.fill_between([event["start"], event["end"]], *band, facecolor="none", edgecolor=colours[event["label"]])
    top.set_title(f"{_printable(title)}: {len(found)} events{more}", loc="left", parse_math=False)
    for lane, label in zip(lanes, labels, strict=True):
        label_curves = {name: curve[:, names.index(label)] for name, curve in curves.items() if label in names}
        lane.set_label(label)
        lane.set_ylabel(_name(label, labels), rotation=0, ha="right", va="center")
        _draw_curves(lane, label_curves, timing.frame_length, start // timing.frame_length * timing.frame_length)
        for kind, among, bottom in (("detected", found, -0.3), ("reference", true, -0.58)):
            own = [event for event in among if event["label"] == label]
            _draw_events(lane, own, kind, _COLOURS.get(kind, colours[label]), bottom, (start, end))
        lane.set_ylim(-0.62 if true else -0.34, 1.05 if label_curves else 0)
    keys = (zip(*lane.get_legend_handles_labels(), strict=True) for lane in reversed(lanes))
    handles = {name: handle for handle, name in itertools.chain(*keys)}
    if len(handles) > 1:
        figure.legend(handles.values(), handles, loc="outside lower center", ncols=5, frameon=False)
    top.set_xlim(start, end)
    figure.axes[-1].set_xlabel("Time (s)")
    return figure


def _draw_spectrogram(axes: Any, decibels: NDArray[Any], rate: int, start: float, end: float) -> None:
    top = np.log1p(rate / 2 / 700)
    loudest = max(decibels.max(), _QUIETEST_TOP)
    axes.imshow(
        decibels.T,
        origin="lower",
        aspect="auto",
        extent=(start, end, 0, top),
        cmap="magma",
        vmin=loudest - 75,
        vmax=loudest,
    )
    ticks = [f for f in (0.25, 1, 2, 4, 8, 16, 32, 64) if 2000 * f <= rate]
    axes.set_yticks(np.log1p(np.array(ticks) / 0.7), [f"{tick:g}" for tick in ticks])
    axes.set_ylabel("Frequency (kHz)")


def _draw_events(axes: Any, events: Sequence[Event], kind: str, colour: str, bottom: float, view: Span) -> None:
    """A bar for each. A detected one has the number of its parts on it, where there is room."""
    if not events:
        return
    bars = [(event["start"], event["end"] - event["start"]) for event in events]
    axes.broken_barh(bars, (bottom, 0.24), facecolor=colour, edgecolor=(0, 0, 0, 0.45), linewidth=0.4, label=kind)
    for event in (e for e in events if "parts" in e and kind == "detected"):
        first, last = max(event["start"], view[0]), min(event["end"], view[1])
        room = _LETTERS_ACROSS * (last - first) / (view[1] - view[0])
        number = str(event["parts"])
        texts = (f"{number} part" if number == "1" else f"{number} parts", number)
        if text := next((own for own in texts if len(own) < room), None):
            axes.text((first + last) / 2, bottom + 0.11, text, ha="center", va="center", fontsize=7, parse_math=False)


def _draw_curves(axes: Any, curves: dict[str, NDArray[Any]], frame_length: float, origin: float) -> None:
    ticks = [0, 1] if curves else []
    axes.set_yticks(ticks, list(map(str, ticks)), fontsize=7)
    axes.spines[["top", "right"]].set_visible(False)
    for name, curve in curves.items():
        values, size = _pool(curve)
        times = origin + (np.arange(len(values)) + 0.5) * size * frame_length
        if name == "presence":
            axes.fill_between(times, values, color=_COLOURS[name], alpha=0.45, linewidth=0, label=name)
        elif size <= 4:  # over longer spans, boundaries would only paint over the presence
            axes.plot(times, values, color=_COLOURS[name], linewidth=0.9, label=name)


def _named_curves(report: Report, count: int) -> Iterator[tuple[str | None, list[float]]]:
    """Each label's curve; of many labels, only the best and the worst get a name."""
    ranked = sorted(report["per_class"], key=lambda label: -report["per_class"][label]["psds1"])
    for place, label in enumerate(ranked):
        is_named = len(ranked) <= count or not count // 2 <= place < len(ranked) - count // 2
        yield (
            f"{report['per_class'][label]['psds1']:.2f} {_short(spoken(label)[0])}" if is_named else None,
            report["psd_roc"]["recall"][label],
        )


def plot_roc(report: Report) -> Any:
    """Draw the PSD-ROC behind a report's PSDS1."""
    figure = _figure(9, 5)
    axes = figure.subplots()
    rates = report["psd_roc"]["false_per_hour"]
    for name, recall in _named_curves(report, 10):
        style = {"label": name, "linewidth": 1.2} if name else {"color": "0.8", "linewidth": 0.5, "zorder": 1}
        axes.step(rates, recall, where="post", **style)
    mean = np.mean(list(report["psd_roc"]["recall"].values()), axis=0)
    axes.step(rates, mean, where="post", color="black", linewidth=2.5, label=f"{report['psds1']:.2f} mean")
    axes.set(xlim=(0, rates[-1]), ylim=(0, 1.01), xlabel="False positives an hour", ylabel="Share of events found")
    axes.set_title("PSD-ROC (DTC = GTC = 0.7)", loc="left")
    figure.legend(loc="outside right center", frameon=False, title="PSDS1")
    return figure
