"""What `transformers.Trainer` needs besides the model: a collator and metrics."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence
from transformers import EvalPrediction
from transformers.trainer_pt_utils import nested_numpify

from ..audio.sources import read_audio, source_name
from ..core.errors import BsedError, LabelError, unknown_name
from ..core.events import Event, widen_points
from ..datasets.recordings import Recording, cut_events, event_list
from ..detection.backends.protocol import FRAME_OUTPUTS, NoNetwork
from ..detection.detector import Detector
from ..detection.windows import Part, consecutive_parts
from ..evaluation.models import score_parts
from ..model.configuration import BsedConfig
from ..model.feature_extraction import BsedFeatureExtractor
from ..nn.targets import PAD_LABEL, in_seconds

_TICKS = 1_000_000  # in a second
_METRICS = ("psds1", "collar_f1", "average_precision")


class BsedCollator:
    """Turns rows of `audio`, in any form that the pipeline takes, and `events` into a batch for the model.

    Rows without the column `events` give a batch without `labels`. Those are integers, so that DeepSpeed's cast to half
    precision leaves them alone: for each event its label id, start and end in microseconds, and 1,000,000.

    Args:
        class_names: the names of the events' `ClassLabel`. By default its ids are the model's, as in `id2label`.
    """

    def __init__(self, config: BsedConfig, class_names: Sequence[str] | None = None) -> None:
        has_numbers_as_names = all(label.isdigit() for label in config.labels)
        self._class_names = class_names or ([] if has_numbers_as_names else config.labels)
        self._extractor = BsedFeatureExtractor(config.timing.sampling_rate)
        self._ids = {label: index for index, label in enumerate(config.labels)}

    def __call__(self, rows: Sequence[Mapping[str, Any]]) -> dict[str, Tensor]:
        if not all("audio" in row for row in rows):
            raise BsedError(
                "The rows have no column 'audio'. Trainer removes it unless its arguments have "
                "remove_unused_columns=False."
            )
        names = [row.get("filename") or source_name(row["audio"], "a row") for row in rows]
        rate = self._extractor.sampling_rate
        waveforms = [read_audio(row["audio"], rate, name=name) for row, name in zip(rows, names, strict=True)]
        batch = dict(self._extractor(waveforms, return_tensors="pt"))
        if any("events" in row or "tags" in row for row in rows):
            labels = [self._labels(row, name) for row, name in zip(rows, names, strict=True)]
            batch["labels"] = pad_sequence(labels, batch_first=True, padding_value=PAD_LABEL)
        return batch

    def _labels(self, row: Mapping[str, Any], name: str) -> Tensor:
        """`(num_events, 4)`, with a row of padding so that it is never empty."""
        has_only_tags = row.get("events") is None and row.get("tags") is not None
        if has_only_tags or row.get("checked") or row.get("regions"):
            raise LabelError(
                f"{name}: Trainer needs all events of a recording, and this has tags, checks or labelled regions. "
                "hf_bsed.train learns from those."
            )
        labels = []
        for event in widen_points(event_list(row.get("events"), name, self._class_names)):
            if event["label"] not in self._ids:
                raise LabelError(f"{name}: {unknown_name('label', event['label'], self._ids)} See config.id2label.")
            labels.append(
                [self._ids[event["label"]], *(round(event[key] * _TICKS) for key in ("start", "end")), _TICKS]
            )
        return torch.tensor(labels or [[PAD_LABEL] * 4])


def compute_metrics(config: BsedConfig) -> Callable[..., dict[str, float]]:
    """A function for `Trainer(compute_metrics=...)` that gives `psds1`, `collar_f1` and `average_precision`.

    They are the network's, without any second stage. Its windows do not overlap in training, so each is scored as a
    recording of its own.
    """
    windows: list[tuple[list[Event], Part]] = []

    def metrics(prediction: EvalPrediction, compute_result: bool = True) -> dict[str, float]:
        batches: Any = [(prediction.predictions, prediction.label_ids)]
        if isinstance(prediction.label_ids, list):  # with eval_do_concat_batches=False
            batches = zip(prediction.predictions, prediction.label_ids, strict=True)
        elif isinstance(prediction.label_ids, Tensor):  # with batch_eval_metrics=True
            batches = nested_numpify(batches)
        for outputs, labels in batches:
            windows.extend(_windows(outputs, labels, config))
        if not compute_result:
            return {}
        recordings = [Recording(None, row, str(row), events, str(row)) for row, (events, _) in enumerate(windows)]
        parts = [[part] for _, part in windows]
        windows.clear()
        detector = Detector(NoNetwork(config.settings.changed(second_stage=None)))
        report = score_parts(detector, recordings, parts)
        return {name: report[name] for name in _METRICS}

    return metrics


def _windows(outputs: Sequence[Any], labels: NDArray[Any], config: BsedConfig) -> Iterator[tuple[list[Event], Part]]:
    """The reference events and the frame outputs of each window of a batch."""
    timing = config.timing
    count = len(FRAME_OUTPUTS) - (not config.proposes_events)  # `durations` come last, and then `lengths`
    for row, length in enumerate(outputs[count].tolist()):
        arrays = {
            name: array[row].astype(np.float32) for name, array in zip(FRAME_OUTPUTS, outputs[:count], strict=False)
        }
        events = _events(labels[row], config.labels)
        for number, part in enumerate(consecutive_parts(arrays, length, timing)):
            start = number * timing.window_samples / timing.sampling_rate
            yield cut_events(events, start, start + part.end), part


def _events(labels: NDArray[Any], names: list[str]) -> list[Event]:
    times = in_seconds(torch.from_numpy(labels).double()).tolist()
    return [
        {"label": names[int(index)], "start": round(start, 5), "end": round(end, 5)}
        for index, start, end in times
        if index != PAD_LABEL
    ]
