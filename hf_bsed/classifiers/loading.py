"""Resolving a classifier's name, file or Hub id, and finding again the one that a model was trained with."""

import os
import tempfile
from pathlib import Path

from ..core.errors import BsedError, unknown_name
from ..core.extras import require
from ..core.paths import PathLike
from ..core.settings import ClassifierName, show_notice
from ..storage.atomic import locked
from ..storage.downloads import Downloads
from .birdnet import PRECISIONS
from .copies import Copy, DamagedCopyError, copies, folder_of_copies, hears_otherwise
from .files import RUNTIMES, open_local, open_pretrained
from .protocol import Classifier
from .published import PUBLISHED, fetch
from .ranges import keep_range_model


def load_classifier(
    given: PathLike | None, remembered: ClassifierName | None = None, downloads: Downloads = Downloads()
) -> Classifier:
    """The one that a user names, which must be the one that a model remembers; or else that one.

    A revision applies only to one that the user names.
    """
    if given is not None:
        classifier = _named(os.fspath(given), downloads, remembered.checksum if remembered else None)
    else:
        assert remembered is not None
        classifier = _remembered(remembered, downloads.without_revision())
    if remembered and remembered.checksum:
        if classifier.checksum != remembered.checksum:
            found = f"{given or remembered.name} has the checksum {classifier.checksum}"
            raise BsedError(f"{_needs(remembered)}, but {found}. {_advice(remembered)}")
        classifier = _as_fitted(classifier, remembered, downloads)
    show_notice(classifier.description.terms)
    return classifier


def name_of(classifier: Classifier) -> ClassifierName:
    """What a model keeps of it."""
    return ClassifierName(name=classifier.description.name, checksum=classifier.checksum, hearing=classifier.hearing)


def source_of(classifier: Classifier) -> str:
    """What loads it in another process."""
    copy = _copy_of(classifier.checksum, Downloads())
    return str(copy.path) if copy else classifier.description.name


def packed(classifier: Classifier, downloads: Downloads) -> dict[str, bytes]:
    """The files of its copy by name, for a process that may not share this disk. There are none for one on the Hub."""
    copy = _copy_of(classifier.checksum, downloads)
    return {file.name: file.read_bytes() for file in copy.folder.glob("[!.]*") if file.is_file()} if copy else {}


def unpacked(files: dict[str, bytes], name: ClassifierName, downloads: Downloads) -> Classifier:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for file, data in files.items():
            Path(folder, file).write_bytes(data)
        return _as_fitted(open_local(Copy(Path(folder)).path, downloads, name.name), name, downloads)


def _copy_of(checksum: str | None, downloads: Downloads) -> Copy | None:
    return next((copy for copy in copies(downloads) if copy.folder.name == checksum), None)


def _needs(remembered: ClassifierName) -> str:
    return f"This model was trained with the classifier {remembered.name} (SHA-256 {remembered.checksum})"


def _advice(remembered: ClassifierName) -> str:
    origin = PUBLISHED[remembered.name].url if remembered.name in PUBLISHED else "whoever trained the model"
    return f"Get that one from {origin}, and give it once with --classifier (in Python: classifier=)."


def _is_hub_id(name: str) -> bool:
    return name.count("/") == 1 and not name.startswith((".", "/")) and Path(name).suffix.lower() not in RUNTIMES


def _named(source: str, downloads: Downloads, checksum: str | None) -> Classifier:
    path = Path(source)
    if source.lower() in PUBLISHED and not (path / "config.json").exists():
        return _published(source.lower(), downloads, checksum)
    for copy in copies(downloads):
        if copy.folder.resolve() in (path.resolve(), path.resolve().parent):
            return copy.open(downloads)
    if path.exists():
        return _opened_and_kept(path, downloads)
    if _is_hub_id(source):
        return open_pretrained(source, source, downloads)
    raise BsedError(f"There is no file or folder {source}. {unknown_name('classifier', source, PUBLISHED)}")


def _remembered(remembered: ClassifierName, downloads: Downloads) -> Classifier:
    if remembered.name in PUBLISHED:
        return _published(remembered.name, downloads, remembered.checksum)
    if copy := _copy_of(remembered.checksum, downloads):
        return copy.open(downloads, remembered.name)
    if _is_hub_id(remembered.name):
        return open_pretrained(remembered.name, remembered.name, downloads)
    raise BsedError(f"{_needs(remembered)}, which is not on this computer. {_advice(remembered)}")


def _as_fitted(classifier: Classifier, remembered: ClassifierName, downloads: Downloads) -> Classifier:
    """Raises unless it gives the embeddings that the model was fitted on."""
    fitted, now = remembered.hearing, classifier.hearing
    if fitted == now:
        return classifier
    if (
        fitted is None
        and (copy := _copy_of(classifier.checksum, downloads))
        and hears_otherwise(copy.earlier, classifier)
    ):
        raise BsedError(
            f"The description of {remembered.name} has changed, and this model does not say which one it was trained "
            f"with. Train it again. If you are sure that it was the present one, delete {copy.earlier}."
        )
    if fitted is None or fitted == classifier.with_padding().hearing:
        return classifier.with_padding()
    changes = [
        f"{key} {fitted.get(key)}, now {now.get(key)}" for key in fitted | now if fitted.get(key) != now.get(key)
    ]
    raise BsedError(
        f"This model was trained with another description of {remembered.name} ({'; '.join(changes)}). Train it "
        "again, or give the classifier with the description that it had."
    )


def _opened_and_kept(path: Path, downloads: Downloads) -> Classifier:
    classifier = open_local(path, downloads)
    Copy(folder_of_copies(downloads) / classifier.checksum).keep(classifier, path)
    keep_range_model(path, downloads)
    return classifier


def _published(name: str, downloads: Downloads, checksum: str | None) -> Classifier:
    require("birdnet")
    if classifier := _kept(name, downloads, checksum):
        return classifier
    cache = folder_of_copies(downloads)
    cache.mkdir(parents=True, exist_ok=True)
    with locked(cache / f"{name}.lock"), tempfile.TemporaryDirectory(dir=cache, prefix=".") as folder:
        return _kept(name, downloads, checksum) or _opened_and_kept(
            fetch(name, cache, Path(folder), downloads), downloads
        )


def _kept(name: str, downloads: Downloads, checksum: str | None) -> Classifier | None:
    """A sound copy of a published classifier: the one with `checksum`, or else the most precise."""
    held = copies(downloads)
    names = PRECISIONS if name in PRECISIONS and not checksum else [name]
    wanted = [copy for copy in held if copy.folder.name == checksum]
    for copy in wanted or [copy for own in names for copy in held if copy.name == own]:
        try:
            return copy.open(downloads, name)
        except DamagedCopyError as error:
            show_notice(str(error))
    return None
