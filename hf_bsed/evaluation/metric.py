"""The scores as a metric of the `evaluate` library."""

from typing import Any

import datasets
import evaluate

from hf_bsed.classifiers.names import Names
from hf_bsed.evaluation.metrics.comparison import Output
from hf_bsed.evaluation.metrics.report import score
from hf_bsed.evaluation.spelling import in_words_of, labels_of

_INPUTS = """
Args:
    predictions: for each recording, events with `label`, `start`, `end` and `score`; use `threshold=0` to get all.
    references: for each recording, events with `label`, `start` and `end`.
    durations: each recording's length in seconds. Without them a recording ends with its last event.
    threshold: a number or a dict by label, for all scores but PSDS. Default 0.5.
    collar: in seconds. Default 0.2.

Returns:
    `psds1`, `psds2`, `collar_f1`, `per_class` and more.
"""


class SoundEventDetection(evaluate.Metric):
    """PSDS, collar F1, segment F1 and boundary errors of scored events."""

    def _info(self) -> evaluate.MetricInfo:
        event = {
            "label": datasets.Value("string"),
            "start": datasets.Value("float64"),
            "end": datasets.Value("float64"),
        }
        features = {"predictions": [{**event, "score": datasets.Value("float64")}], "references": [event]}
        return evaluate.MetricInfo(
            description=self.__doc__, citation="", inputs_description=_INPUTS, features=datasets.Features(features)
        )

    def _compute(
        self,
        predictions: list[Any],
        references: list[Any],
        durations: list[float] | None = None,
        threshold: float | dict[str, float] = 0.5,
        collar: float = 0.2,
    ) -> dict[str, Any]:
        found = [[{**e, "score": 1.0 if e["score"] is None else e["score"]} for e in events] for events in predictions]
        if durations is None:
            durations = [max([1.0, *(e["end"] for e in a + b)]) for a, b in zip(found, references, strict=True)]
        known = {event["label"] for events in found for event in events}
        true = in_words_of({str(index): events for index, events in enumerate(references)}, known)
        labels = sorted(known | labels_of(true))
        if isinstance(threshold, dict):
            names = Names(labels)
            thresholds = {label: value for name, value in threshold.items() for label in names.find(name)}
        else:
            thresholds = dict.fromkeys(labels, threshold)
        return score(list(true.values()), map(Output, durations, found), thresholds, collar)
