"""The published AudioSet checkpoints that have short names."""

from typing import Any, NamedTuple
from urllib.parse import quote

PRETRAINED_SED = "https://github.com/fschmid56/PretrainedSED/releases/download/v0.0.1"
EFFICIENT_SED = "https://github.com/theMoro/EfficientSED/releases/download/v0.0.1"


class Release(NamedTuple):
    """A published file. `claim` is its authors' result; `sha256` is as others report it.

    Where no sum is known, `least_bytes` is the size of the encoder's parameters. `options` are the encoder's.
    """

    file: str
    encoder: str
    claim: str | None = None
    sha256: str | None = None
    least_bytes: int = 0
    options: dict[str, Any] = {}
    folder_url: str = PRETRAINED_SED

    def url(self, mirror: str | None = None) -> str:
        return f"{mirror or self.folder_url}/{quote(self.file)}"


_MEASURE = "on the AudioSet Strong evaluation set (407 classes, no variance penalty)"
RELEASES = {
    "audioset-beats": Release(
        "BEATs_strong_1.pt",
        "beats",
        f"PSDS1 0.465 {_MEASURE}, as a mean of three runs.",
        "db13a79ae90a0cfd0f9911a6a1d8cdb89324322bee642dcfe32de022123b8b54",
    ),
    "audioset-atst-f": Release(
        "ATST-F_strong_1.pt",
        "atst_f",
        f"PSDS1 0.458 {_MEASURE}, as a mean of three runs.",
        "fbf2577958e3648d55ee8cea7e0e5260c4505fb0c13964e1ec81bc367cee5eda",
    ),
    "audioset-mn10": Release(
        "frame_mn10_strong_1.pt",
        "frame_mn",
        f"none for this file. EfficientSED gives PSDS1 0.423 for the same architecture, {_MEASURE}.",
        "4a0fe320d5369987b772394c51881fb20a602967e6842f72f3e5c8181065ece7",
        options={"width": 1.0, "gru_size": 0},
    ),
    "audioset-mn06": Release(
        "frame_mn06_strong_1.pt",
        "frame_mn",
        f"none for this file. EfficientSED gives PSDS1 0.408 for the same architecture, {_MEASURE}.",
        "5b8be0664ee194c0413010ae0c6886560f4fd98a9ca1a0c2825e409dfdf33472",
        options={"width": 0.6, "gru_size": 0},
    ),
    "audioset-mn04": Release(
        "fmn04_strong.pt",
        "frame_mn",
        f"PSDS1 0.395 {_MEASURE}.",
        "f1b0b772a00c349f0f6ed5b570c91ab229aef53d9a0fe8bc66e6b9b9d3351f1b",
        options={"width": 0.4, "gru_size": 0},
        folder_url=EFFICIENT_SED,
    ),
    "audioset-mn10-gru": Release(
        "fmn10+gru-256_strong.pt",
        "frame_mn",
        f"PSDS1 0.435 {_MEASURE}.",
        "1c963930f92d7cd42ff01f4bff940701aa2db8f5c6d64601cf8c0d1d5d5bf007",
        options={"width": 1.0, "gru_size": 256},
        folder_url=EFFICIENT_SED,
    ),
    "audioset-beats-weak": Release("BEATs_weak.pt", "beats", least_bytes=4 * 90_354_032),
    "audioset-atst-f-weak": Release("ATST-F_weak.pt", "atst_f", least_bytes=4 * 85_419_264),
}
