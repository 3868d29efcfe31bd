"""Recognising BirdNET, and the classifiers that BirdNET-Analyzer makes from it, by their files."""

import logging
import re
from pathlib import Path
from typing import Any

from ..audio.samples import MAX_RATE, MIN_RATE
from ..labels.rows import split_rows
from ..labels.text import parse_number, read_text
from .label_lists import read_label_list
from .litert import Graph

logger = logging.getLogger(__name__)

#: The names that its files get, the most precise first. Each stands in for those before it.
PRECISIONS = ("birdnet", "birdnet-fp16", "birdnet-int8")

_FILE_SIZE = 51_726_412
_NUM_SPECIES = 6522
_RATE = 48_000
_NUM_SAMPLES = 144_000
_HIGHEST = 15_000  # Hz that it hears
_VERSION_3_RATE = 32_000
_VERSION_3_EMBEDDING = 1280
_POOL = "GLOBAL_AVG_POOL"
_TERMS = (
    "BirdNET is by the K. Lisa Yang Center for Conservation Bioacoustics and Chemnitz University of Technology, "
    "under CC BY-NC-SA 4.0: not for commercial use. Cite Kahl et al. (2021)."
)


def files_beside(path: Path) -> list[Path]:
    """All that `recognise` may read for the classifier at `path`."""
    return [*_own_label_files(path), *_published_label_files(path), *_parameter_files(path)]


def _own_label_files(path: Path) -> list[Path]:
    stems = (path.stem, re.sub(r"_Model_(FP32|FP16|INT8).*", "", path.stem))
    return [path.with_name(f"{stem}_{word}.txt") for stem in stems for word in ("Labels", "labels")]


def _published_label_files(path: Path) -> list[Path]:
    """Of BirdNET-Analyzer, and of the makers' archives and their package birdnet."""
    stems = (path.stem.partition("_Model")[0], "BirdNET_GLOBAL_6K_V2.4")
    return [*(path.with_name(f"{stem}_Labels.txt") for stem in stems), path.parent / "labels" / "en_us.txt"]


def _parameter_files(path: Path) -> list[Path]:
    return [path.with_name(path.stem + ending) for ending in (".birdnet.train-params.csv", "_Params.csv")]


def recognise(path: Path, graph: Graph) -> dict[str, Any]:
    """The facts of its description but for the labels; none for another classifier."""
    if graph.input_size == 3 and graph.output_size == _NUM_SPECIES:
        raise ValueError("it is BirdNET's range model, which takes a place and a week, and no audio.")
    has_both = {"predictions", "embeddings"} <= graph.tensors.keys()
    if has_both and graph.input_size in (1, 3 * _VERSION_3_RATE) and graph.width("embeddings") == _VERSION_3_EMBEDDING:
        facts = {
            "embedding": "embeddings",
            "scores": "predictions",
            "unit": "whole",
            **_as_trained(path, _VERSION_3_RATE),
        }
        return {"window_length": 3 * _VERSION_3_RATE / facts["sampling_rate"], **facts}
    if graph.input_size != _NUM_SAMPLES or not (embedding := _embedding(graph)):
        return {}
    facts = {"name": _name(path, graph), "embedding": embedding, "unit": "whole", "terms": _TERMS}
    return facts | _as_trained(path, _RATE)


def _embedding(graph: Graph) -> str | None:
    """The pooling layer's tensor. Its name's beginning and end vary with the Keras that saved the file."""
    results = graph.results()
    named = [name for name, _ in results if _POOL in name]
    means = [name for name, kind in results if kind == "MEAN" and graph.width(name) == 1024]
    has_spectrogram = any(kind == "RFFT2D" for _, kind in results)
    exact = [name for name in named if name.endswith(f"{_POOL}/Mean")]
    return next(iter(exact or named or (means[::-1] if has_spectrogram else [])), None)


def _name(path: Path, graph: Graph) -> str:
    """BirdNET-Analyzer saves its classifiers in full precision only."""
    full, half, quantised = PRECISIONS
    if graph.output_size != _NUM_SPECIES:
        return path.name
    if graph.file_size == _FILE_SIZE:
        return full
    return quantised if graph.holds("INT8") else half if graph.holds("FLOAT16") else path.name


def read_labels(path: Path, count: int) -> list[str]:
    files = _own_label_files(path) + (_published_label_files(path) if count == _NUM_SPECIES else [])
    file = next(filter(Path.is_file, files), None)
    if file is None:
        expected = files[2] if count == _NUM_SPECIES else files[0]
        raise FileNotFoundError(f"it is BirdNET, or made from it, so its labels must be beside it, as {expected.name}.")
    labels = read_label_list(file)
    if len(labels) != count:
        raise ValueError(f"it has {count:,} outputs, and {file.name} has {len(labels):,} labels.")
    return labels


def _as_trained(path: Path, rate: int) -> dict[str, Any]:
    """Audio that is quickened tenfold and read at 48 kHz is the audio itself at 4.8 kHz."""
    file = next(filter(Path.is_file, _parameter_files(path)), None)
    parameters = _read_parameters(file) if file else {}
    speed = parameters.get("audio speed", 1)
    if not rate / MAX_RATE <= speed <= rate / MIN_RATE:
        raise ValueError(f"it was trained at an audio speed of {speed:g}, which needs a sampling rate out of range.")
    if speed != 1:
        logger.info("%s was trained at an audio speed of %g, so it hears recordings at that speed.", path.name, speed)
    # Groups are nearly as long as a window, so that it runs hardly more often than on its own.
    facts = {"sampling_rate": round(rate / speed), "group_length": min(2.9 * speed, 30)}
    low, high = parameters.get("bandpass filter minimum", 0), parameters.get("bandpass filter maximum", _HIGHEST)
    if 0 < low < high:
        facts["high_pass"] = low / speed
    if low < high < _HIGHEST:
        facts["low_pass"] = high / speed
    return facts


def _read_parameters(file: Path) -> dict[str, float]:
    """Those that are numbers. Earlier files have a column for each, and later ones a row."""
    text = read_text(file)
    rows = [row.cells for row in split_rows(text, file, has_times=False)[0]]
    in_columns = zip(*rows, strict=False) if len(rows) == 2 else []
    pairs = [*in_columns, *(row[:2] for row in rows if len(row) > 1)]
    numbers = {name.lower(): number for name, cell in pairs if (number := parse_number(cell)) is not None}
    if "audio speed" in text.lower() and "audio speed" not in numbers:
        raise ValueError(f"the audio speed in {file.name} cannot be read. Use the file as BirdNET-Analyzer wrote it.")
    return numbers
