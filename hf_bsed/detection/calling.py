"""How the pipeline and `hf_bsed.Detector` are called: the inputs that they take, and the shape of their results."""

import abc
import logging
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..audio.sources import is_recording
from ..core.errors import BsedError
from .detector import Detector, Frames, or_raise
from .streaming import Stream
from .windows import join

logger = logging.getLogger(__name__)


class Calling(abc.ABC):
    """What the two have in common."""

    @abc.abstractmethod
    def detector(self, **options: Any) -> Detector:
        """What does the work, with `options` laid over those given at first. It is no part of the public interface."""

    def frames(self, audio: Any, **options: Any) -> Frames:
        """The stitched `presence`, `onset` and `offset` (frames × labels), with `labels` and `frame_length`."""
        detector = self.detector(**options)
        return shaped_like(audio, (detector.frames(or_raise(p)) for p in detector.analyse(sources_in(audio))))

    def embed(self, audio: Any, **options: Any) -> NDArray[np.float32]:
        """The encoder's embedding of each frame, `(num_frames, width)`."""
        detector = self.detector(**options)
        outputs = detector.analyse(sources_in(audio), embed=True)
        length = detector.timing.frame_length
        return shaped_like(audio, (join(or_raise(parts), length, "embeddings") for parts in outputs))

    def stream(self, sampling_rate: int | None = None, delay: float = 1.0, **options: Any) -> Stream:
        """Detect events in live audio at `sampling_rate` (by default the model's), at most `delay` seconds late."""
        if sampling_rate:
            options["sampling_rate"] = sampling_rate
        return self.detector(**options).stream(delay)


def without_needless(options: dict[str, Any]) -> dict[str, Any]:
    """Other audio pipelines take these to cope with long audio, which is always read in blocks here."""
    needless = ("num_workers", "chunk_length_s", "stride_length_s")
    if "chunk_length_s" in options:
        logger.warning("chunk_length_s is not needed: audio of any length is analysed in the model's own windows.")
    return {name: value for name, value in options.items() if name not in needless}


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
