"""What `transformers.Trainer` needs besides the model: a collator and metrics."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence
from transformers import EvalPrediction

from ..audio.sources import read_audio, source_name
from ..core.errors import BsedError, LabelError, unknown_name
from ..core.events import Event, widen_points
from ..datasets.recordings import Recording, cut_events, event_list
from ..detection.backends.protocol import FRAME_OUTPUTS, NoNetwork
from ..detection.detector import Detector
from ..detection.windows import consecutive_parts
from ..evaluation.models import score_parts
from ..model.configuration import BsedConfig
from ..model.feature_extraction import BsedFeatureExtractor

_PADDING = -100
_METRICS = ("psds1", "collar_f1", "average_precision")


class BsedCollator:
    """Turns rows of `audio`, in any form that the pipeline takes, and `events` into a batch for the model.

    Rows without the column `events` give a batch without `labels`.
    """

    def __init__(self, config: BsedConfig) -> None:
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
            batch["labels"] = pad_sequence(labels, batch_first=True, padding_value=_PADDING)
        return batch

    def _labels(self, row: Mapping[str, Any], name: str) -> Tensor:
        """`(num_events, 3)`, with a row of padding so that it is never empty."""
        has_only_tags = row.get("events") is None and row.get("tags") is not None
        if has_only_tags or row.get("checked") or row.get("regions"):
            raise LabelError(
                f"{name}: Trainer needs all events of a recording, and this has tags, checks or labelled regions. "
                "hf_bsed.train learns from those."
            )
        labels = []
        for event in widen_points(event_list(row.get("events"), name)):
            if event["label"] not in self._ids:
                raise LabelError(f"{name}: {unknown_name('label', event['label'], self._ids)} See config.id2label.")
            labels.append([self._ids[event["label"]], event["start"], event["end"]])
        return torch.tensor(labels or [[_PADDING] * 3], dtype=torch.float32)


def compute_metrics(config: BsedConfig) -> Callable[[EvalPrediction], dict[str, float]]:
    """A function for `Trainer(compute_metrics=...)` that gives `psds1`, `collar_f1` and `average_precision`.

    The model's windows do not overlap in training, so each is scored as a recording of its own.
    """

    def metrics(prediction: EvalPrediction) -> dict[str, float]:
        detector = Detector(NoNetwork(config.settings.model_copy(update={"second_stage": None})))
        timing = detector.timing
        *frame_outputs, lengths = prediction.predictions
        recordings = []
        outputs = []
        for row, (length, labels) in enumerate(zip(lengths.tolist(), prediction.label_ids, strict=True)):
            arrays = {name: array[row] for name, array in zip(FRAME_OUTPUTS, frame_outputs, strict=False)}
            events = _events(labels, config.labels)
            for number, part in enumerate(consecutive_parts(arrays, length, timing)):
                start = number * timing.window_samples / timing.sampling_rate
                name = f"row {row}"
                recordings.append(Recording(None, row, name, cut_events(events, start, start + part.end), name))
                outputs.append([part])
        report = score_parts(detector, recordings, outputs)
        return {name: report[name] for name in _METRICS}

    return metrics


def _events(labels: NDArray[np.float32], names: list[str]) -> list[Event]:
    return [
        {"label": names[int(index)], "start": round(start, 5), "end": round(end, 5)}
        for index, start, end in labels.tolist()
        if index != _PADDING
    ]
