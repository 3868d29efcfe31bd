"""The type of a column of events, without which Arrow guesses it from the first rows, and fails if they have none."""

from ..core.extras import require

require("train", "datasets")

from datasets import List, Value  # noqa: E402

_MEASURES = ("score", "start", "end", "low", "high", "peak", "level", "snr", "classifier_score")

#: What an event lacks is `None` in the dataset.
EVENT_FEATURES = List(
    {"label": Value("string"), **{name: Value("float64") for name in _MEASURES}, "parts": Value("int64")}
)
