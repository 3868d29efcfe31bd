"""The inputs that the pipeline and the `Detector` take, and the shape of their results."""

from collections.abc import Iterable, Iterator
from typing import Any

from ..audio.sources import is_recording
from ..core.errors import BsedError


def sources_in(inputs: Any) -> Iterable[Any]:
    """The recordings in what a user passed. A dataset's audio is decoded by us, which needs no torchcodec."""
    if hasattr(inputs, "column_names"):
        return _column(inputs, "audio")
    if is_recording(inputs):
        return [inputs]
    if hasattr(getattr(inputs, "dataset", None), "column_names") and hasattr(inputs, "key"):  # a KeyDataset
        return _column(inputs.dataset, inputs.key)
    if hasattr(getattr(inputs, "source", None), "column_names"):  # dataset["audio"]
        return _column(inputs.source, inputs.column_name)
    return inputs


def shaped_like(inputs: Any, results: Iterator[Any]) -> Any:
    """One result for one recording, a list for a list, and else an iterator."""
    if not hasattr(inputs, "column_names") and is_recording(inputs):
        return next(results)
    return list(results) if isinstance(inputs, list | tuple) else results


def _column(dataset: Any, name: str) -> Iterator[Any]:
    import datasets

    if name not in (dataset.column_names or [name]):
        raise BsedError(f"The dataset needs a column {name!r}; it has {dataset.column_names}.")
    if isinstance((dataset.features or {}).get(name), datasets.Audio):
        dataset = dataset.cast_column(name, datasets.Audio(decode=False))
    return (row[name] for row in dataset)
