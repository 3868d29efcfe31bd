"""BirdNET and YAMNet, as their makers publish them."""

import hashlib
import io
import logging
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import BsedError
from ..storage.downloads import Downloads, download

logger = logging.getLogger(__name__)


class Published(NamedTuple):
    """`size` is that of the download. If that is an archive, `members` are the model and its labels."""

    url: str
    size: int
    sha256: str | None = None
    members: tuple[str, ...] = ()


#: In BirdNET's archive.
RANGE_MODEL = "meta-model.tflite"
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

_YAMNET_EMBEDDING = "tower0/network/layer28/reduce_mean"
_YAMNET_LABELS = "yamnet_label_list.txt"


def recognise_yamnet(data: bytes, checksum: str) -> dict[str, Any]:
    """The facts of its description; none for another file."""
    if checksum != PUBLISHED["yamnet"].sha256:
        return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        labels = archive.read(_YAMNET_LABELS).decode().splitlines()
    return {
        "name": "yamnet",
        "sampling_rate": 16_000,
        "labels": labels,
        "embedding": _YAMNET_EMBEDDING,
        "activation": "none",
        "terms": "YAMNet is by Google, under the Apache License 2.0.",
    }


def fetch(name: str, cache: Path, folder: Path, downloads: Downloads) -> Path:
    """The model's file. A download that the user has saved in `cache` is used, and left there."""
    published = PUBLISHED[name]
    by_hand = cache / published.url.rpartition("/")[2]
    file = by_hand if by_hand.exists() else folder / by_hand.name
    if not by_hand.exists():
        logger.info("Downloading %s (%.0f MB) from its makers.", by_hand.name, published.size / 1e6)
        download(published.url, file, by_hand, downloads)
    data = file.read_bytes()
    if len(data) != published.size or published.sha256 not in (None, hashlib.sha256(data).hexdigest()):
        raise BsedError(
            f"{by_hand.name} is not the published file: its size ({len(data):,} bytes) or its checksum differs. "
            f"Fetch {published.url} by hand, save it as {by_hand}, and try again."
        )
    if not published.members:
        return file
    with zipfile.ZipFile(file) as archive:
        archive.extractall(folder, [*published.members, *{RANGE_MODEL}.intersection(archive.namelist())])
    return folder / published.members[0]
