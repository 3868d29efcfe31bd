"""The folders of the models that the page saves."""

import itertools
from pathlib import Path

from ..core.bundled import DEFAULT_MODEL, FINDER
from ..core.settings import Settings
from ..loading.resolving import resolve
from ..storage.ledger import content_of
from ..storage.places import Outputs


def new_folder(beside: Path) -> Path:
    """An empty folder, made just now, for a model that belongs with the checks file `beside`."""
    for number in itertools.count(1):
        folder = beside.absolute().parent / "hf-bsed-models" / f"model-{number}"
        folder.parent.mkdir(parents=True, exist_ok=True)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
    raise AssertionError


def save_in_place(model: str, settings: Settings) -> bool:
    """Change the settings of a model if it is in the user's own folder, and return whether it is."""
    folder = Path(model)
    if not (folder / "config.json").exists() or folder.resolve() in (DEFAULT_MODEL.resolve(), FINDER.resolve()):
        return False
    with Outputs() as outputs:
        config = folder / "config.json"
        outputs.folder(folder).write(config, resolve(model).config_text(settings), content_of(config))
    return True
