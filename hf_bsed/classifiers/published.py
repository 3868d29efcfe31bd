"""BirdNET and YAMNet: where their makers publish them, and how their files are recognised."""

import io
import zipfile
from pathlib import Path
from typing import NamedTuple

from ..labels.text import read_text
from .protocol import Description
from .tflite import Graph


class Published(NamedTuple):
    """`size` is that of the download. If that is an archive, `members` are the model and its labels."""

    url: str
    size: int
    sha256: str | None = None
    members: tuple[str, ...] = ()


PUBLISHED = {
    "birdnet": Published(
        "https://zenodo.org/records/15050749/files/BirdNET_v2.4_tflite.zip",
        76_822_925,
        members=("audio-model.tflite", "labels/en_us.txt"),
    ),
    "yamnet": Published(
        "https://raw.githubusercontent.com/tensorflow/tflite-support/dd3362ea685bb7ab1f7268c81ec567d3b720ae57/"
        "tensorflow_lite_support/cc/test/testdata/task/audio/yamnet_audio_classifier_with_metadata.tflite",
        4_126_810,
        "10c95ea3eb9a7bb4cb8bddf6feb023250381008177ac162ce169694d05c317de",
    ),
}

_BIRDNET_BYTES = 51_726_412
_BIRDNET_SPECIES = 6522
_BIRDNET_EMBEDDING = "model/GLOBAL_AVG_POOL/Mean"
_BIRDNET_TERMS = (
    "BirdNET is by the K. Lisa Yang Center for Conservation Bioacoustics and Chemnitz University of Technology, "
    "under CC BY-NC-SA 4.0: not for commercial use. Cite Kahl et al. (2021)."
)
_YAMNET_EMBEDDING = "tower0/network/layer28/reduce_mean"
_YAMNET_LABELS = "yamnet_label_list.txt"


def recognise(path: Path, data: bytes, checksum: str) -> Description | None:
    """The description of a TFLite file that is YAMNet, BirdNET or made from BirdNET."""
    if checksum == PUBLISHED["yamnet"].sha256:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            labels = archive.read(_YAMNET_LABELS).decode().splitlines()
        return Description(
            name="yamnet",
            sampling_rate=16_000,
            labels=labels,
            embedding=_YAMNET_EMBEDDING,
            activation="none",
            terms="YAMNet is by Google, under the Apache License 2.0.",
        )
    graph = Graph(data)
    if graph.input_size != 144_000 or _BIRDNET_EMBEDDING not in graph.tensors:
        return None
    is_published = len(data) == _BIRDNET_BYTES and graph.output_size == _BIRDNET_SPECIES
    return Description(
        name="birdnet" if is_published else path.name,
        sampling_rate=48_000,
        group_length=2.9,  # so that it runs hardly more often than on its own
        labels=_birdnet_labels(path, graph.output_size),
        embedding=_BIRDNET_EMBEDDING,
        terms=_BIRDNET_TERMS,
    )


def _birdnet_labels(path: Path, count: int) -> list[str]:
    """From where BirdNET-Analyzer keeps them, or the makers' archive."""
    beside = path.with_name(f"{path.stem.partition('_Model')[0]}_Labels.txt")
    file = next((file for file in (beside, path.parent / "labels" / "en_us.txt") if file.is_file()), None)
    if file is None:
        raise ValueError(f"it is BirdNET, whose labels must be beside it, as {beside.name}.")
    labels = [line.strip() for line in read_text(file).splitlines() if line.strip()]
    if len(labels) != count:
        raise ValueError(f"it has {count:,} outputs, and {file.name} has {len(labels):,} labels.")
    return labels
