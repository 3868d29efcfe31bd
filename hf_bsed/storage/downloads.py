"""Fetching a published file, and the user's options for every download."""

import shutil
import sys
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from ..core.errors import BsedError
from ..core.paths import PathLike
from .atomic import atomic_path
from .cache import cache_folder


@dataclass(frozen=True)
class Downloads:
    """The options of `from_pretrained` that say what is fetched, as whom, and where it is kept."""

    revision: str | None = None
    token: str | bool | None = field(default=None, repr=False)
    cache_dir: PathLike | None = None
    local_files_only: bool = False

    @classmethod
    def taken_from(cls, options: dict[str, Any]) -> "Downloads":
        """Those among a call's keyword arguments, from which they are removed."""
        return cls(**{known.name: options.pop(known.name) for known in fields(cls) if known.name in options})

    @property
    def folder(self) -> Path:
        """Where files are kept that do not come from the Hub."""
        return Path(self.cache_dir).expanduser() if self.cache_dir else cache_folder()

    @property
    def hub_options(self) -> dict[str, Any]:
        """Those that are set, as keyword arguments for the Hub's client and for `from_pretrained`."""
        return {name: value for name, value in vars(self).items() if value is not None}

    def without_revision(self) -> "Downloads":
        """For a second repository, such as that of a model's classifier. A revision belongs to one only."""
        return replace(self, revision=None)


def download(url: str, path: Path, by_hand: Path, downloads: Downloads = Downloads()) -> None:
    """If it fails, the user is told to save the file as `by_hand`. A `file:` address is copied, even offline."""
    from urllib.request import url2pathname

    import huggingface_hub
    import pooch

    address = urlsplit(url)
    try:
        if address.scheme == "file":
            share = "" if address.netloc in ("", "localhost") else f"//{address.netloc}"
            source = Path(url2pathname(share + address.path)).resolve(strict=True)
            with atomic_path(path) as scratch:
                shutil.copyfile(source, scratch)
            return
        if downloads.local_files_only:
            raise OSError("local_files_only is set")
        if huggingface_hub.is_offline_mode():
            raise OSError("HF_HUB_OFFLINE is set")
        files = pooch.create(path.parent, "", registry={path.name: None}, urls={path.name: url}, retry_if_failed=2)
        files.fetch(path.name, progressbar=sys.stderr.isatty())
    except (OSError, ValueError) as error:  # pooch raises the latter for an address that it cannot use
        raise BsedError(
            f"Could not download {url} ({error}). Fetch it by hand, save it as {by_hand}, and try again."
        ) from error
