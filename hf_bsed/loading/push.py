"""Uploading a model to the Hub."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from huggingface_hub import HfApi

from ..core.errors import BsedError, check_names
from ..core.settings import Settings
from ..storage.atomic import write_text
from .cards import card_text

if TYPE_CHECKING:  # importing transformers imports the model, which needs this module
    from transformers import PreTrainedModel

_COMMIT_OPTIONS = ("commit_message", "commit_description", "revision", "create_pr")


def push_model(model: "PreTrainedModel", repo_id: str, card: str | None = None, **options: Any) -> str:
    """Upload a model in one commit, with `card` or a generated one, and return the commit's address."""
    return push_files(model.save_pretrained, model.config.settings, repo_id, card, **options)


def push_files(
    write: Callable[[Path], object], settings: Settings, repo_id: str, card: str | None = None, **options: Any
) -> str:
    """Likewise for the model that `write` puts into a folder."""
    check_names("option", options, ("private", "token", *_COMMIT_OPTIONS))
    api = HfApi(token=options.get("token"))
    commit = {"commit_message": "Upload model", **{name: options[name] for name in _COMMIT_OPTIONS if name in options}}
    try:
        repo_id = api.create_repo(repo_id, private=options.get("private") is not False, exist_ok=True).repo_id
        revision = options.get("revision")
        if revision and not revision.startswith("refs/pr/") and not options.get("create_pr"):
            api.create_branch(repo_id, branch=revision, exist_ok=True)
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder))
            write_text(Path(folder, "README.md"), card_text(settings, repo_id) if card is None else card)
            return str(api.upload_folder(repo_id=repo_id, folder_path=folder, **commit).commit_url)
    except Exception as error:  # the Hub client's errors have no common base
        is_refused = getattr(getattr(error, "response", None), "status_code", None) in (401, 403)
        advice = " Log in with a token that may write there: hf auth login" if is_refused else ""
        raise BsedError(f"Could not push to {repo_id}: {error}{advice}") from error
