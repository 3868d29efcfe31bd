"""Downloading a named checkpoint from its authors, and converting it, once."""

import os
from pathlib import Path

import pooch
from transformers import PreTrainedConfig

from ..core.errors import BsedError
from ..storage.atomic import atomic_path, locked
from ..storage.downloads import Downloads, download
from .cards import write_card
from .convert import convert_checkpoint, converted_config
from .releases import RELEASES, Release


def release_config(name: str) -> PreTrainedConfig:
    """The config of a named model, with the facts for its card."""
    release = RELEASES[name]
    config = converted_config(release.encoder, dict(release.options), is_strong="weak" not in name)
    config.card = {**(config.card or {}), "base_model": release.url(), "claim": release.claim}
    return config


def converted_folder(name: str, downloads: Downloads) -> Path:
    """The cached folder of a named model, which is fetched and converted if need be."""
    release = RELEASES[name]
    cache = downloads.folder
    folder = cache / name
    file = cache / release.file
    if (folder / "config.json").exists():
        return folder
    cache.mkdir(parents=True, exist_ok=True)
    with locked(cache / f"{name}.lock"):
        if (folder / "config.json").exists():
            return folder
        is_ours = not file.exists()
        if is_ours:
            download(release.url(os.environ.get("HF_BSED_RELEASE_URL")), file, file, downloads)
        try:
            _check(file, release)
            model = convert_checkpoint(file)
            if model.config.encoder != release.encoder:
                raise BsedError(f"{file}: it holds a {model.config.encoder} encoder, not {release.encoder}.")
        finally:
            if is_ours:
                file.unlink()
        model.config.card = release_config(name).card
        with atomic_path(folder) as scratch:
            model.save_pretrained(scratch)
            write_card(model.config.settings, scratch, name)
    return folder


def _check(file: Path, release: Release) -> None:
    with file.open("rb") as opened:
        head = opened.read(200)
    size = file.stat().st_size
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        cause = "it is a web page, such as a proxy's or a network's login"
    elif release.sha256 and (found := pooch.file_hash(str(file))) != release.sha256:
        cause = f"its SHA-256 checksum is {found}, not {release.sha256}"
    elif size < release.least_bytes:
        cause = f"it has {size:,} bytes, and the weights take at least {release.least_bytes:,}"
    else:
        return
    raise BsedError(
        f"{release.file} is not the published file: {cause}. Fetch {release.url()} by hand, save it as "
        f"{file}, and try again. A file that you trust can also be given to `hf-bsed convert`."
    )
