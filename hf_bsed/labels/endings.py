"""Matching the paths in another program's results, perhaps from another computer, with the recordings here."""

import os
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import PureWindowsPath

from ..core.errors import LabelError
from ..core.paths import PathLike
from .filenames import NameIndex, _key, shorter_names, sites_of


class Endings:
    """A path means the recording that shares the longest ending with it, whatever their letter case and extensions.

    Args:
        recordings: each one's name, and its fullest path.
    """

    def __init__(self, recordings: Mapping[str, PathLike]) -> None:
        self._paths = {name: os.fspath(path).replace("\\", "/") for name, path in recordings.items()}
        self._by_ending: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for name, path in self._paths.items():
            parts, _ = _key(path)
            for first in range(len(parts)):
                self._by_ending[parts[first:]].append(name)
        folders = os.path.commonprefix([path.split("/")[:-1] for path in self._paths.values()])
        self._root = folders[-1] if folders else ""
        self._below = {name: path.split("/", len(folders))[-1] for name, path in self._paths.items()}

    def match(self, paths: Collection[str]) -> dict[str, str]:
        """The recording of each path that has one. A namesake at another site is none, and doubt is an error."""
        found = {path: candidates for path in paths if (candidates := self._longest(path))}
        index = NameIndex(self._below.values(), paths, self._root)
        #: The folders on the other computer that surely stand for folders here.
        moved = {_key(path)[0][:-length] for path, (names, length) in found.items() if len(names) == 1 and length > 1}
        claims: dict[str, dict[str, int]] = defaultdict(dict)
        for path, (names, length) in found.items():
            parts, _ = _key(path)
            if len(names) > 1 and not any(parts[:size] in moved for size in range(len(parts) - length)):
                raise LabelError(
                    f"{path} could be {names[0]} or {names[1]}. Keep the recordings and the tables in the folders "
                    "that they had, or take one site at a time."
                )
            below = self._below[names[0]]
            is_whole = length >= min(len(parts), max(below.count("/") + 1, 2))
            if len(names) == 1 and (is_whole or (index.find(path) == below and not self._is_of_series(parts))):
                claims[names[0]][path] = length
        return {path: name for name, lengths in claims.items() for path in _rightful(name, lengths)}

    def _is_of_series(self, parts: tuple[str, ...]) -> bool:
        """Whether a path lies in `site2`, while the recordings lie in `site1`."""
        root = self._root.casefold()
        return root not in parts and re.sub(r"\d+", "0", root) == re.sub(r"\d+", "0", parts[-2])

    def _longest(self, path: str) -> tuple[list[str], int] | None:
        """The recordings that share most with a path, and how many parts that is."""
        for spelling in (path, *shorter_names(path)):
            parts, suffix = _key(spelling)
            for first in range(len(parts)):
                if names := self._by_ending.get(parts[first:]):
                    if len(names) > 1 and not PureWindowsPath(path).anchor:  # it begins where the recordings' paths do
                        names = [name for name in names if _key(self._below[name])[0] == parts[first:]] or names
                    if len(names) > 1 and len({_key(self._paths[name])[0] for name in names}) == 1:
                        names = [name for name in names if _key(self._paths[name])[1] == suffix] or names
                    return names, len(parts) - first
        return None


def _rightful(name: str, lengths: Mapping[str, int]) -> list[str]:
    """Of the paths that end as a recording's does, those that no other outdoes before they run out of folders."""
    longest = max(lengths.values())
    kept = [path for path, length in lengths.items() if length in (longest, len(_key(path)[0]))]
    fullest = max(kept, key=lambda path: len(sites_of(path)))
    for path in kept:
        if (sites := sites_of(path)) and sites != sites_of(fullest)[-len(sites) :]:
            raise LabelError(f"{fullest} and {path} could both be {name}. Keep the recordings in such folders.")
    return kept
