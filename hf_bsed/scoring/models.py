"""Scoring a model on labelled recordings."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from tqdm.auto import tqdm

from ..core.events import Event
from ..data.recordings import Recording, excerpts
from ..decoding import median
from ..decoding.decoder import Decoder
from ..inference.events import recording_events
from ..inference.windows import Frames, analyse_recordings, join_curves
from ..model.configuration import BsedConfig
from .comparison import Output
from .curves import NO_FLOOR, Curves
from .report import Report, score

logger = logging.getLogger(__name__)

_MANY_CURVES = 1_000_000  # recordings times labels, beyond which near-zero scores are dropped to bound memory
_FLOOR = 1e-3


def filtered_curves(parts: list[Frames], decoder: Decoder) -> Curves:
    """A recording's presence after the decoder's median filter."""
    presence = join_curves(parts, decoder.frame_length)
    filtered = median.median_filter(presence, decoder.median_lengths, decoder.frame_length)
    return Curves(filtered, decoder.edges(len(presence), parts[-1].end), decoder.labels)


def outputs_of(
    recordings: Iterable[list[Frames]], config: BsedConfig, floor: float = 0.0, **options: Any
) -> Iterator[Output]:
    """Decode each recording's frame outputs for scoring: every scored event, or the median decoder's curves."""
    decoder = Decoder(config, **options)
    if decoder.name != "median":
        decoder = Decoder(config, **{**options, "threshold": floor})
    for parts in recordings:
        curves = filtered_curves(parts, decoder) if decoder.name == "median" else None
        yield Output(parts[-1].end, recording_events(parts, decoder), curves)


def score_outputs(
    config: BsedConfig,
    reference: Sequence[Sequence[Event]],
    frames: Iterable[list[Frames]],
    collar: float = 0.2,
    bootstrap: int = 0,
    **options: Any,
) -> Report:
    """Score the frame outputs of each recording, decoded with the pipeline's `options`."""
    decoder = Decoder(config, **options)
    if unknown := sorted({event["label"] for events in reference for event in events} - set(config.labels)):
        logger.warning("The model lacks %d reference labels, which score 0: %s", len(unknown), ", ".join(unknown[:10]))
    floor = _FLOOR if len(reference) * config.num_labels > _MANY_CURVES else NO_FLOOR
    thresholds = dict(zip(decoder.labels, decoder.thresholds.tolist(), strict=True))
    report = score(
        reference, outputs_of(frames, config, max(floor, 0), **options), thresholds, collar, bootstrap, floor
    )
    report["settings"]["decoder"] = decoder.name
    return report


def run_model(
    model: Any, recordings: Sequence[Recording], batch_size: int = 8, channel: int | None = None
) -> Iterator[list[Frames]]:
    """The model's frame outputs for each recording, with a progress bar on a terminal."""
    sources = excerpts(recordings, model.config.timing.sampling_rate, channel)
    outputs = analyse_recordings(model, sources, batch_size, channel)
    yield from tqdm(outputs, total=len(recordings), desc="Analysing", unit="file", leave=False, disable=None)
