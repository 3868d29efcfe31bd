"""What a review remembers between runs, besides its checks. It lies in a hidden folder beside their table."""

import os
import secrets
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field, ValidationError

from ..core.errors import BsedError
from ..core.paths import relative_name
from ..storage.atomic import write_text
from .checks import Check
from .queue import Key

FORMAT_VERSION = 1


class ModelNote(BaseModel):
    """A model of this review. A `source` that begins with `./` is a path from the table's folder.

    Fits start from the model numbered `base`, with all checks. `thresholds` are changes that are not saved with it.
    """

    source: str
    classifier: str | None = None
    origin: str = "given"
    base: int
    identity: str | None = None
    trained_on: list[Check] = []
    thresholds: dict[str, float] = {}


class Notes(BaseModel):
    """Models go by their places in `models`. `asked` is the one that the command named last."""

    format_version: int = FORMAT_VERSION
    models: list[ModelNote] = []
    asked: int | None = None
    in_use: int | None = None
    rival: int | None = None
    #: Fixes the random order, and with it the sample that precision rests on.
    seed: int = Field(default_factory=lambda: secrets.randbits(48))
    skipped: list[Key] = []
    searched: list[str] = []
    #: Digests of the files that were exported, as some formats cannot say that a model wrote them.
    exported: list[str] = []
    #: As the page describes it.
    place: dict[str, Any] = {}


class Memory:
    """The caller holds the lock of the checks."""

    def __init__(self, checks: Path) -> None:
        self.beside = checks.absolute().parent
        self.folder = self.beside / f".{checks.name}.review"
        self._path = self.folder / "notes.json"
        self._lock = threading.RLock()
        try:
            self.notes = Notes.model_validate_json(self._path.read_bytes()) if self._path.exists() else Notes()
        except ValidationError as error:
            cause = error.errors()[0]["msg"]
            raise BsedError(f"{self._path}: it is damaged ({cause}). Move it away; the checks are not in it.") from None
        if self.notes.format_version > FORMAT_VERSION:
            raise BsedError(f"{self._path}: a later version of hf-bsed wrote it. Upgrade hf-bsed.")

    @contextmanager
    def changing(self) -> Iterator[Notes]:
        """The changes count only once they are on disk."""
        with self._lock:
            models = [model.model_copy() for model in self.notes.models]
            notes = self.notes.model_copy(update={"models": models})
            yield notes
            write_text(self._path, notes.model_dump_json())
            self.notes = notes

    def stored(self, source: str) -> str:
        """A model's name or path, such that it holds from any working folder, and when the table's folder moves."""
        is_path = os.path.isfile(source) or Path(source, "config.json").exists()
        return self.stored_path(Path(source)) if is_path else source

    def stored_path(self, path: Path) -> str:
        return f"./{relative_name(path.absolute(), self.beside)}"

    def resolved(self, source: str) -> str:
        return os.path.normpath(self.beside / source[2:]) if source.startswith("./") else source
