"""Finding the recording that a label file means."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePosixPath

from ..audio.containers import SUFFIXES
from ..core.errors import LabelError
from ..labels.documents import UPLOAD_PREFIX


def _key(name: str) -> tuple[tuple[str, ...], str]:
    """A path's parts without case or audio extension, and that extension."""
    path = PurePosixPath(unicodedata.normalize("NFC", name).casefold().replace("\\", "/"))
    suffix = path.suffix if path.suffix in SUFFIXES else ""
    return (*path.parts[:-1], path.name.removesuffix(suffix)), suffix


class NameIndex:
    """Matches names despite other folders, letter case, extension, or Label Studio's upload prefix."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = dict.fromkeys(names)
        self._by_stem: dict[str, dict[tuple[str, ...], list[str]]] = defaultdict(lambda: defaultdict(list))
        for name in self._names:
            parts, _ = _key(name)
            for stem in {parts[-1], UPLOAD_PREFIX.sub("", parts[-1])}:
                self._by_stem[stem][parts].append(name)

    def find(self, name: str, folder: str = "") -> str | None:
        """The known name that `name`, given in a file in `folder`, means. Equally good ones are an error."""
        near = PurePosixPath(folder, name).as_posix()
        for exact in (near, name):
            if exact in self._names:
                return exact
        parts, suffix = _key(near)
        places = self._by_stem.get(parts[-1], {})
        options = places.get(parts) or [option for own in places.values() for option in own]

        def likeness(option: str) -> tuple[int, bool]:
            other, other_suffix = _key(option)
            shared = set(other[:-1]) & set(parts[:-1])
            return len(shared) + (other[-1] == parts[-1]), other_suffix == suffix

        ranked = sorted(options, key=likeness, reverse=True)
        if len(ranked) > 1 and likeness(ranked[0]) == likeness(ranked[1]):
            raise LabelError(f"{name} could be {ranked[0]} or {ranked[1]}. Give its folder and extension.")
        return ranked[0] if ranked else None
