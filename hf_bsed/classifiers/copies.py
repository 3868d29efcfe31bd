"""The cache's copies of classifiers, by which a model finds its own again."""

import contextlib
import json
import logging
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..core.errors import BsedError
from ..core.paths import digest, stamp
from ..storage.atomic import locked, staged_files, write_text
from ..storage.downloads import Downloads
from .files import RUNTIMES, UndescribedError, checksum, open_local, version
from .protocol import Classifier, Description

logger = logging.getLogger(__name__)


class DamagedCopyError(BsedError):
    """A copy that cannot be used, and whose original is gone."""


@dataclass(frozen=True)
class Copy:
    """A folder named by a classifier's checksum, with its files as they were last given and a note of where from."""

    folder: Path

    @property
    def path(self) -> Path:
        """What is opened: a file, or the folder of a transformers model."""
        return next((file for kind in RUNTIMES if (file := self.folder / f"classifier{kind}").exists()), self.folder)

    @property
    def name(self) -> str | None:
        return _read(self._note).get("name") or _read(self._description).get("name")

    @property
    def original(self) -> Path | None:
        """Where it was last given from."""
        return Path(path) if (path := _read(self._note).get("path")) else None

    @property
    def earlier(self) -> Path:
        """The first description, if it was replaced by one that gives other embeddings."""
        return self.folder / "earlier.json"

    @property
    def _note(self) -> Path:
        return self.folder / "original.json"

    @property
    def _description(self) -> Path:
        return self.folder / "classifier.json"

    def open(self, downloads: Downloads, name: str | None = None) -> Classifier:
        """The original while it is there, so that a corrected description counts at once; or else the copy."""
        if classifier := self._original(downloads):
            return classifier
        name = self.name or name
        with contextlib.suppress(BsedError):
            classifier = open_local(self.path, downloads, name)
        if classifier is None or classifier.checksum != self.folder.name:
            raise DamagedCopyError(
                f"{self.folder}: this copy of the classifier {name or ''} is damaged. To repair it, give the "
                "classifier's own file once with --classifier (in Python: classifier=)."
            )
        return classifier

    def _original(self, downloads: Downloads) -> Classifier | None:
        if (place := self.original) is None:
            return None
        try:
            if not (place.is_dir() or checksum(place) == self.folder.name):
                return None
            classifier = open_local(place, downloads)
        except (OSError, UndescribedError):
            return None
        except BsedError:
            if place.is_dir():  # it may hold something else by now
                return None
            raise
        if classifier.checksum != self.folder.name:
            return None
        self.keep(classifier, place)
        return classifier

    def keep(self, classifier: Classifier, original: Path) -> None:
        """Writes it anew unless both the original and the copy are as they were."""
        try:
            if _read(self._note) != self._facts(classifier, original):
                self.folder.parent.mkdir(parents=True, exist_ok=True)
                with locked(self.folder.parent / "copying.lock"):
                    self._write(classifier, original)
        except OSError as error:
            logger.warning("The classifier cannot be cached (%s), so it must be named each time.", error)

    def _facts(self, classifier: Classifier, original: Path) -> dict[str, str]:
        files = sorted(set(self.folder.glob("[!.]*")) - {self._note, self.earlier})
        state = digest(version(original), classifier.identity, *map(stamp, files))
        return {"name": classifier.description.name, "path": str(original.absolute()), "state": state}

    def _write(self, classifier: Classifier, original: Path) -> None:
        if hears_otherwise(self._description, classifier) and not self.earlier.exists():
            write_text(self.earlier, json.dumps(_read(self._description)))
        with staged_files(self.folder) as scratch:
            if original.is_dir():
                classifier.save(scratch)  # type: ignore[attr-defined]
            else:
                shutil.copyfile(original, scratch / f"classifier{original.suffix.lower()}")
                write_text(scratch / self._description.name, classifier.stated.model_dump_json(exclude_unset=True))
        write_text(self._note, json.dumps(self._facts(classifier, original)))


def hears_otherwise(file: Path, classifier: Classifier) -> bool:
    """Whether `file` holds a description that gives other embeddings than the classifier's."""
    try:
        other = Description.model_validate(_read(file))
    except ValueError:
        return False
    length = other.window_length and round(other.window_length * other.sampling_rate)
    return other.hearing != classifier.stated.hearing or length not in (None, classifier.num_samples)


def copies(downloads: Downloads) -> list[Copy]:
    """Those in the folder that the user names, and then those in the usual one."""
    caches = dict.fromkeys([folder_of_copies(downloads), folder_of_copies(Downloads())])
    return [Copy(folder) for cache in caches for folder in sorted(cache.glob("[0-9a-f]" * 64))]


def folder_of_copies(downloads: Downloads) -> Path:
    return downloads.folder / "classifiers"


def _read(file: Path) -> dict[str, Any]:
    """Empty for a file that is missing or damaged."""
    try:
        return {**json.loads(file.read_bytes())}
    except (OSError, ValueError, TypeError):
        return {}
