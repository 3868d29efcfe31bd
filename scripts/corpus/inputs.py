"""The folders that a build reads, and what its jobs share."""

import csv
import subprocess
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from .checker import Checker

Rng = np.random.Generator


def read_table(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


class Clone:
    """A GitHub repository at one commit, given as `owner/name@commit`. It needs no work tree."""

    def __init__(self, clones: Path, address: str) -> None:
        repository, self.commit = address.split("@")
        folder = next(clones.glob(f"*{repository.split('/')[1]}"), None)
        if folder is None:
            raise FileNotFoundError(
                f"{clones} holds no clone of {repository}: git clone https://github.com/{repository}"
            )
        self.folder = folder / "repo" if (folder / "repo").is_dir() else folder

    def read(self, path: str) -> bytes:
        return self._git("cat-file", "blob", f"{self.commit}:{path}")

    def paths(self, folder: str) -> list[str]:
        return self._git("ls-tree", "-rz", "--name-only", self.commit, folder).decode().split("\0")[:-1]

    def holds(self, path: str) -> bool:
        """A partial clone lists its largest files without having them."""
        command = ["git", "-C", str(self.folder), "cat-file", "-e", f"{self.commit}:{path}"]
        return subprocess.run(command, capture_output=True, check=False).returncode == 0

    def _git(self, *arguments: str) -> bytes:
        return subprocess.check_output(["git", "-C", str(self.folder), *arguments])


@dataclass
class Inputs:
    """The arguments of `build_default_model.py`, whose help describes them."""

    clips: Path
    scenes: Path
    coughs: Path
    clones: Path
    downloads: Path
    yamnet: Path
    soundfont: Path
    seed: int = 0

    @cached_property
    def checker(self) -> Checker:
        return Checker(self.yamnet)

    def rng(self, *keys: object) -> Rng:
        """Random numbers fixed by the seed and `keys`, so that no clip depends on those made before it."""
        return np.random.default_rng([self.seed, zlib.crc32(repr(keys).encode())])
