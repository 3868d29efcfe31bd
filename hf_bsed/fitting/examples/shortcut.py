"""`hf_bsed.from_examples`."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ...audio.sources import content_of, is_pair, is_recording, source_name
from ...core.errors import BsedError, LabelError
from ...core.paths import PathLike
from ...datasets.recordings import recordings_of
from ...datasets.sources import unlabelled_recordings
from ...detection.detector import Detector
from ...detection.inputs import sources_in
from ..background import check_background
from .fitter import ExampleFitter, described
from .listening import Listening

_KEYS = ("audio", "start", "end", "label")


def from_examples(
    examples: Iterable[Mapping[str, Any]], unlabelled: Any = None, classifier: PathLike | None = None
) -> Detector:
    """A detector for the sounds of a few examples. It needs no torch, and has `save_pretrained` and `push_to_hub`.

    Args:
        examples: each has `audio`, in any form that a detector takes, `start` and `end` in seconds, and `label`.
            Other events in the same audio need not be marked.
        unlabelled: a folder or a list of recordings like those to be searched, which show what else there is to hear.
        classifier: `"birdnet"`, `"yamnet"`, a file or a Hub id, whose embeddings help with sounds that vary.
    """
    base = Detector("calls", classifier=classifier)
    rows: dict[object, dict[str, Any]] = {}

    def row_of(audio: Any, fallback: str) -> dict[str, Any]:
        source = _rereadable(audio, base.sampling_rate)
        is_path = isinstance(source, str | os.PathLike)
        key = os.path.realpath(source) if is_path else (content_of(source), source.get("sampling_rate"), source["path"])
        name = source_name(source, fallback)
        return rows.setdefault(key, {"audio": source, "filename": name, "events": [], "checked": True})

    for number, example in enumerate([examples] if isinstance(examples, Mapping) else examples, 1):
        if missing := [key for key in _KEYS if not isinstance(example, Mapping) or example.get(key) is None]:
            raise LabelError(f"Example {number} lacks {', '.join(missing)}. Each is a dict with {', '.join(_KEYS)}.")
        row_of(example["audio"], f"the audio of example {number}")["events"].append({k: example[k] for k in _KEYS[1:]})
    if not rows:
        raise LabelError("There are no examples. Give at least one; five is a good number.")
    for number, audio in enumerate(_unlabelled(unlabelled), 1):
        row_of(audio, f"unlabelled recording {number}")
    recordings = recordings_of(list(rows.values()))
    settings = ExampleFitter(base, Listening(base.classifier), keeps_labels=False).fit(recordings).settings
    detector = base.with_settings(described(settings, "calls", recordings))
    check_background(detector, recordings)
    return detector


def _unlabelled(given: Any) -> Iterable[Any]:
    for source in () if given is None else sources_in(given):
        is_folder = isinstance(source, str | os.PathLike) and Path(source).is_dir()
        yield from (recording.source for recording in unlabelled_recordings(source)) if is_folder else [source]


def _rereadable(audio: Any, array_rate: int) -> Any:
    """A path, or a dict with a `path`, which may be `None`. A bare array is at the `array_rate`."""
    if not is_recording(audio):
        raise BsedError(f"Expected one recording, such as a path or an array, not a {type(audio).__name__}.")
    if isinstance(audio, str | os.PathLike):
        return audio
    if hasattr(audio, "get_all_samples"):
        decoded = audio.get_all_samples()
        audio = (decoded.sample_rate, decoded.data)
    if isinstance(audio, Mapping):
        return {"path": None, **audio}
    if is_pair(audio):
        rate, array = sorted(audio, key=lambda item: getattr(item, "ndim", 0))
        return {"array": array, "sampling_rate": rate, "path": None}
    if hasattr(audio, "shape"):
        return {"array": audio, "sampling_rate": array_rate, "path": None}
    if hasattr(audio, "read") and getattr(audio, "seekable", bool)():
        audio.seek(0)
    return {"bytes": audio.read() if hasattr(audio, "read") else bytes(audio), "path": source_name(audio, "") or None}
