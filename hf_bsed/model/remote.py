"""Lets a saved model load in a process that has not imported the package.

Each saved folder holds a one-line module that imports the installed classes, in place of the copy of their
source that transformers would make.
"""

from pathlib import Path
from typing import Any

from ..core.paths import PathLike
from ..loading.resolving import SHORT_NAMES, resolve
from ..storage.atomic import write_text
from ..storage.downloads import Downloads

MODULE = "modeling_bsed"
_SOURCE = '''"""Needs the hf-bsed package."""

from hf_bsed import BsedConfig, BsedFeatureExtractor, BsedForSoundEventDetection  # noqa: F401
'''


def write_shim(folder: PathLike) -> None:
    """Write the module that `auto_map` names."""
    write_text(Path(folder) / f"{MODULE}.py", _SOURCE)


class InstalledCode:
    """Takes short names, and turns off the copying of source files, which remote loading would turn on."""

    @classmethod
    def from_pretrained(cls, pretrained_model_name_or_path: Any, *args: Any, **kwargs: Any) -> Any:
        """Load from a folder, the Hub or a short name."""
        source = pretrained_model_name_or_path
        if source in SHORT_NAMES:
            source = resolve(source, downloads=Downloads.taken_from(dict(kwargs))).source
        return super().from_pretrained(source, *args, **kwargs)  # type: ignore[misc]

    @classmethod
    def register_for_auto_class(cls, auto_class: object = None) -> None:
        """Do nothing: importing the package registers the classes."""
