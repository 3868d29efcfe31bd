"""The published AudioSet checkpoints that have short names: downloaded from their authors and converted once."""

import hashlib
import http.client
import logging
import os
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import NamedTuple

import huggingface_hub
from filelock import FileLock
from tqdm.auto import tqdm

from ..core.errors import BsedError
from ..core.files import atomic_path
from ..model.configuration import BsedConfig
from .cards import write_card
from .convert import convert_checkpoint, converted_config

logger = logging.getLogger(__name__)

RELEASE_URL = "https://github.com/fschmid56/PretrainedSED/releases/download/v0.0.1"
_ATTEMPTS = 3


class Release(NamedTuple):
    """A file of the PretrainedSED release. `claim` is its authors' result; `sha256` is as others report it."""

    file: str
    encoder: str
    claim: str | None = None
    sha256: str | None = None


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
    ),
    "audioset-mn06": Release(
        "frame_mn06_strong_1.pt",
        "frame_mn",
        f"none for this file. EfficientSED gives PSDS1 0.408 for the same architecture, {_MEASURE}.",
    ),
    "audioset-beats-weak": Release("BEATs_weak.pt", "beats"),
    "audioset-atst-f-weak": Release("ATST-F_weak.pt", "atst_f"),
}


def release_config(name: str) -> BsedConfig:
    """The config of a named model, with the facts for its card."""
    release = RELEASES[name]
    options = {"width": int(name[-2:]) / 10, "gru_size": 0} if release.encoder == "frame_mn" else {}
    config = converted_config(release.encoder, options, is_strong="weak" not in name)
    config.card = {**(config.card or {}), "base_model": f"{RELEASE_URL}/{release.file}", "claim": release.claim}
    return config


def cache_folder() -> Path:
    """`HF_BSED_CACHE`, or `hf-bsed` in the Hugging Face home folder."""
    return Path(os.environ.get("HF_BSED_CACHE") or Path(huggingface_hub.constants.HF_HOME, "hf-bsed"))


def converted_folder(name: str) -> Path:
    """The cached folder of a named model, which is fetched and converted if need be."""
    release, cache = RELEASES[name], cache_folder()
    folder, file = cache / name, cache / release.file
    if (folder / "config.json").exists():
        return folder
    cache.mkdir(parents=True, exist_ok=True)
    with FileLock(cache / f"{name}.lock"):
        if (folder / "config.json").exists():
            return folder
        is_ours = not file.exists()
        if is_ours:
            _download(f"{os.environ.get('HF_BSED_RELEASE_URL', RELEASE_URL)}/{release.file}", file)
        try:
            with file.open("rb") as data:
                if release.sha256 not in (None, hashlib.file_digest(data, "sha256").hexdigest()):
                    logger.warning("%s differs from the file that others report (SHA-256 %s).", file, release.sha256)
            model = convert_checkpoint(file)
        finally:
            if is_ours:
                file.unlink()
        model.config.card = release_config(name).card
        with atomic_path(folder) as scratch:
            model.save_pretrained(scratch)
            write_card(model.config, scratch, name)
    return folder


def _download(url: str, path: Path) -> None:
    cause: object = "HF_HUB_OFFLINE is set"
    for attempt in range(0 if huggingface_hub.is_offline_mode() else _ATTEMPTS):
        time.sleep(attempt)
        try:
            with (
                urllib.request.urlopen(url, timeout=30) as response,
                atomic_path(path) as scratch,
                scratch.open("wb") as file,
            ):
                size = int(response.headers.get("Content-Length") or 0)
                with tqdm(total=size or None, desc=path.name, unit="B", unit_scale=True, disable=None) as bar:
                    while block := response.read(1 << 20):
                        bar.update(file.write(block))
                if file.tell() < size:
                    raise OSError(f"the connection closed after {file.tell():,} of {size:,} bytes")
            return
        except (OSError, http.client.HTTPException) as error:
            cause = error
            if isinstance(error, urllib.error.HTTPError) and error.code in (401, 403, 404):
                break
    raise BsedError(f"Could not download {url} ({cause}). Fetch it by hand, save it as {path}, and try again.")
