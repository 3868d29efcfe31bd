from pathlib import Path

import numpy as np
import pytest
from support import SOUNDS, write_wav

from hf_bsed.archive.store import Store


@pytest.fixture
def record(tmp_path, monkeypatch):
    """Writes a recording that has events, and differs from those of other seeds."""
    monkeypatch.chdir(tmp_path)
    return lambda name, seed: write_wav(Path(name), np.roll(SOUNDS, 3000 * seed)[: 120_000 + 1000 * seed])


@pytest.fixture
def season(record):
    for seed, name in enumerate(["pond/20240501_050000", "pond/20240502_050000", "wood/20240501_050000"]):
        record(f"season/{name}.wav", seed)
    return Path("season")


@pytest.fixture
def added(monkeypatch):
    """The names of the recordings that have been analysed for an output."""
    names, add = [], Store.add
    monkeypatch.setattr(Store, "add", lambda self, name, *rest: (names.append(name), add(self, name, *rest)))
    return names
