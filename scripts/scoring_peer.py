"""`sed_scores_eval`, the reference that the tests and the scoring benchmark compare with."""

import functools
import importlib
import importlib.util
import sys
import types
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hf_bsed.evaluation.metrics.timeline import Floats


@functools.cache
def library() -> Any:
    """`sed_scores_eval`. One of its dependencies imports `pkg_resources`, which setuptools has dropped, unused."""
    missing = "pkg_resources" not in sys.modules and importlib.util.find_spec("pkg_resources") is None
    if missing:
        sys.modules["pkg_resources"] = types.ModuleType("pkg_resources")
    try:
        return importlib.import_module("sed_scores_eval")
    finally:
        if missing:
            del sys.modules["pkg_resources"]


@functools.cache
def _table_class() -> Any:
    import pandas as pd

    class WritableTable(pd.DataFrame):
        """pandas 3 hands out read-only arrays, which the compiled parts of `sed_scores_eval` refuse."""

        @property
        def _constructor(self) -> type:
            return WritableTable

        def to_numpy(self, *args: Any, **kwargs: Any) -> Any:
            return super().to_numpy(*args, **kwargs).copy()

    return WritableTable


def score_table(scores: NDArray[Any], edges: Floats, labels: Sequence[str]) -> Any:
    """Frame scores in the form that `sed_scores_eval` takes."""
    return _table_class()(np.column_stack([edges[:-1], edges[1:], scores]), columns=["onset", "offset", *labels])
