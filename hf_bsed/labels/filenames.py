"""Names of recordings: which one a label file means, and what the files made for one are called."""

import hashlib
import itertools
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path, PurePosixPath, PureWindowsPath

from ..audio.containers import SUFFIXES
from ..core.errors import LabelError
from .text import one_line, printable

#: What Label Studio puts before the name of an uploaded file.
UPLOAD_PREFIX = re.compile(r"^[0-9a-f]{8}-")
_MAX_NAME_BYTES = 255
_DECORATION = re.compile(r"(\.Table\.\d+)?\.selections$|[ ._-](labels?|annotations?|events)$", re.IGNORECASE)
_LABEL_WORDS = (
    "label(?:s|l?ed)?|annot(?:s|ations?|ated)?|events?|scores?|results?|detections?|selections?|predictions?|tables?|"
    "segments?|tags|outputs?|exports?|truth|gt|manual|audacity|raven|praat|elan|birdnet|hawkears|perch|kaleidoscope"
)
#: What a tool adds to a recording's name: any word after a full stop, or a usual one after another mark.
_ADDITION = re.compile(rf"(?<=.)(\.[^\W\d][^.]*(\.\d+)?|[ _-]+({_LABEL_WORDS}))$", re.IGNORECASE)
#: Words in a folder's name that tell the kind of its files, not where they were recorded.
_KIND = re.compile(
    rf"{_LABEL_WORDS}|audios?|sounds?|recordings?|recs?|clips?|files?|media|wavs?|flac|mp3|ogg|raw|data|meta(data)?|"
    "txt|csv|tsv|json|textgrids?|eaf"
)


def base_name(name: str) -> str:
    """The last part of a path from any system."""
    return name.replace("\\", "/").rpartition("/")[2]


def is_audio_name(name: str) -> bool:
    return "." in name and os.path.splitext(base_name(name))[1].lower() in SUFFIXES


def default_audio_dir(label_file: Path) -> Path:
    """`audio/` beside a label file if there is one, else the file's own folder."""
    beside = label_file.parent / "audio"
    return beside if beside.is_dir() else label_file.parent


def recording_names(path: Path) -> list[str]:
    """What the recording of a label file is surely called, best first: `a.Table.1.selections.txt` belongs to `a`."""
    return list(dict.fromkeys([path.stem, _DECORATION.sub("", path.stem)]))


def shorter_names(name: str) -> list[str]:
    """`name` without more and more of what tools add: `a.BirdNET.results` gives `a.BirdNET` and `a`."""
    names = []
    base = base_name(name)
    while not is_audio_name(base) and len(base) < 1000 and (addition := _ADDITION.search(base)):
        base = base[: addition.start()]
        name = name[: -len(addition[0])]
        names.append(name)
    return names


def _key(name: str) -> tuple[tuple[str, ...], str]:
    """A path's parts without case or audio extension, and that extension."""
    path = PurePosixPath(unicodedata.normalize("NFC", one_line(name)).casefold().replace("\\", "/"))
    suffix = path.suffix if path.suffix in SUFFIXES else ""
    return (*path.parts[:-1], path.name.removesuffix(suffix)), suffix


def _sites(folders: Iterable[str]) -> list[str]:
    """What folders say about where a recording is from: `labels/siteA_audio` gives `sitea`."""
    words = (re.findall(r"[^\W_]+", folder) for folder in folders)
    return [
        site for folder_words in words if (site := " ".join(word for word in folder_words if not _KIND.fullmatch(word)))
    ]


def _are_siblings(first: str, second: str) -> bool:
    """Whether two folders are named as members of one series are: siteA and siteB, or 2023 and 2024."""
    common = len(os.path.commonprefix([first, second]))
    if re.sub(r"\d+", "0", first) == re.sub(r"\d+", "0", second):
        return True
    return common < min(len(first), len(second)) and (common >= 4 or common + 1 == len(first) == len(second))


class NameIndex:
    """Matches names despite other folders, letter case, extension or upload prefix, but never across sites.

    Args:
        names: the known names, which are paths below the folder called `root`.
        asked: all the names that will be looked up. Their folders help to tell a site from a folder that was renamed.
    """

    def __init__(self, names: Iterable[str], asked: Iterable[str] = (), root: str = "") -> None:
        self._names = dict.fromkeys(names)
        self._by_stem: dict[str, dict[tuple[str, ...], list[str]]] = defaultdict(lambda: defaultdict(list))
        folders: set[str] = set()
        for name in self._names:
            parts, _ = _key(name)
            folders.update(parts[:-1])
            stems = {parts[-1], parts[-1].strip(), UPLOAD_PREFIX.sub("", parts[-1])}
            for stem in stems | ({_key(_shorten(PurePosixPath(name).stem))[0][-1]} if len(name) > 50 else set()):
                self._by_stem[stem][parts].append(name)
        self._known_sites = set(_sites(folders))
        self._root = _sites(_key(root)[0])
        self._asked_sites = set(_sites({folder for name in asked for folder in _key(name)[0][:-1]}))

    def find(self, name: str, folder: str = "") -> str | None:
        """The known name that `name`, given in a file in `folder`, means. Equally good ones are an error."""
        return next(
            filter(None, (self.find_whole(spelling, folder) for spelling in [name, *shorter_names(name)])), None
        )

    def find_whole(self, name: str, folder: str = "") -> str | None:
        """As `find`, but nothing is taken off the end of the name."""
        near = PurePosixPath(folder, name).as_posix()
        for exact in (near, name if "/" in name else near):
            if exact in self._names:
                return exact
        parts, suffix = _key(near)
        places = self._by_stem.get(parts[-1]) or self._by_stem.get(parts[-1].strip(), {})
        sites = _sites(parts[:-1])
        options = places.get(parts) or [
            option for other, names in places.items() if not self._is_elsewhere(sites, other[:-1]) for option in names
        ]

        def likeness(option: str) -> tuple[int, int, bool, bool]:
            other, other_suffix = _key(option)
            shared = len(set(other[:-1]) & set(parts[:-1])) + (other[-1] == parts[-1])
            return len(set(_sites(other[:-1])) & set(sites)), shared, other_suffix == suffix, option == name

        ranked = sorted(options, key=likeness, reverse=True)
        if len(ranked) > 1 and likeness(ranked[0]) == likeness(ranked[1]):
            raise LabelError(f"{name} could be {ranked[0]} or {ranked[1]}. Give its folder and extension.")
        return ranked[0] if ranked else None

    def _is_elsewhere(self, asked: list[str], folders: tuple[str, ...]) -> bool:
        """Whether the folders of a name and of a known recording show that they belong to different sites."""
        known = _sites(folders)
        if known and known == asked[-len(known) :]:
            return False
        only_asked = set(asked) - {*known, *self._root}
        only_known = set(known or self._root) - set(asked)
        if only_asked & self._known_sites or (only_asked and only_known & self._asked_sites):
            return True
        return bool(known) and any(_are_siblings(first, second) for first in only_asked for second in only_known)


def sites_of(name: str) -> list[str]:
    """What the folders of a file's path say about where it is from."""
    return _sites(_key(name)[0][:-1])


def in_other_folders(name: str, found: str) -> bool:
    """Whether two paths each name a folder that may be a site, and share none."""
    first, second = (set(sites_of(path)) for path in (name, found))
    return bool(first and second) and not first & second


def _shorten(stem: str) -> str:
    data = os.fsencode(printable(stem))
    return f"{data[:200].decode(errors='ignore')}~{hashlib.sha256(data).hexdigest()[:8]}"


def output_stems(filenames: Iterable[str], ending: str = ".selections.txt") -> dict[str, Path]:
    """For each recording, a distinct relative path without extension, which cannot leave an output folder.

    Names that would be too long with `ending` (by default the longest of any label format) are shortened.
    """

    def fit(name: str, room: int = _MAX_NAME_BYTES - len(ending)) -> str:
        return name if len(name.encode(errors="replace")) <= room else _shorten(name)

    stems = {}
    taken = set()
    for name, path in {name: PureWindowsPath(name) for name in filenames}.items():
        folders = [] if path.anchor or ".." in path.parts else [fit(part, _MAX_NAME_BYTES) for part in path.parts[:-1]]
        base = path.name.strip(".") or "recording"
        extension = path.suffix
        stem = base.removesuffix(extension) if extension.lower() in SUFFIXES else base
        numbered = (f"{stem}-{number}" for number in itertools.count(2))
        options = (Path(*folders, fit(option)) for option in itertools.chain((stem, base), numbered))
        stems[name] = next(option for option in options if str(option).lower() not in taken)
        taken.add(str(stems[name]).lower())
    return stems
