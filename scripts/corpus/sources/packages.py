"""Debian packages: their files, and each file's licence as the package's copyright file states it."""

import re
import subprocess
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path


@dataclass(frozen=True)
class Terms:
    """One paragraph of a machine-readable copyright file."""

    patterns: tuple[str, ...]
    holder: str
    licence: str
    text: str


def unpacked(package: str, downloads: Path) -> Path:
    """The folder of a package's files. It is downloaded and unpacked the first time, but not installed."""
    folder = downloads / "debian" / package
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        subprocess.run(["apt-get", "download", package], cwd=folder.parent, check=True)
        archive, partial = next(folder.parent.glob(f"{package}_*.deb")), folder.with_name(f"{package}.partial")
        subprocess.run(["dpkg", "-x", archive, partial], check=True)
        partial.rename(folder)
        archive.unlink()
    return folder


def read_copyright(text: str) -> list[Terms]:
    paragraphs = []
    for paragraph in re.split(r"\n\s*\n", text):
        fields = dict(re.findall(r"^([\w-]+):(.*(?:\n[ \t].*)*)", paragraph, re.MULTILINE))
        if "Files" in fields:
            patterns = tuple(pattern.removeprefix("./") for pattern in fields["Files"].split())
            holder, licence = " ".join(fields.get("Copyright", "").split()), fields.get("License", "").split("\n")[0]
            paragraphs.append(Terms(patterns, holder, licence.strip(), paragraph))
    return paragraphs


def terms_of(path: str, paragraphs: list[Terms]) -> Terms | None:
    """The terms of a path in the source package: those of the last paragraph that matches it."""
    return next((t for t in reversed(paragraphs) if any(fnmatchcase(path, p) for p in t.patterns)), None)
