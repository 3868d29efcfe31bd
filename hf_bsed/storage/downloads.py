"""Fetching a published file."""

import sys
from pathlib import Path

from ..core.errors import BsedError


def download(url: str, path: Path, by_hand: Path) -> None:
    """If it fails, the user is told to save the file as `by_hand`."""
    import huggingface_hub
    import pooch

    try:
        if huggingface_hub.is_offline_mode():
            raise OSError("HF_HUB_OFFLINE is set")
        files = pooch.create(path.parent, "", registry={path.name: None}, urls={path.name: url}, retry_if_failed=2)
        files.fetch(path.name, progressbar=sys.stderr.isatty())
    except OSError as error:
        raise BsedError(
            f"Could not download {url} ({error}). Fetch it by hand, save it as {by_hand}, and try again."
        ) from error
