"""What recordings are called in the results."""

import ntpath
import os
from pathlib import Path

from hf_bsed.archive import listing


def test_two_memory_cards_with_equal_names(monkeypatch):
    monkeypatch.setattr(os, "path", ntpath)
    stems = listing.stems_of({name: Path(name) for name in ("D:/a.wav", "E:/a.wav")})
    monkeypatch.undo()
    assert stems == {"D:/a.wav": Path("D/a"), "E:/a.wav": Path("E/a")}
