import os
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hf_bsed.storage.cache import Cache, dense, shared_cache, sparse


def entry(size, value=0):
    return lambda: {"values": np.full(size, value, np.uint8)}


def size_of(folder):
    return sum(file.stat().st_size for file in Path(folder).iterdir())


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 3000)), min_size=1, max_size=30))
def test_it_gives_what_was_computed_and_stays_within_its_limit(requests):
    with tempfile.TemporaryDirectory() as folder:
        cache = Cache(Path(folder), 5000)
        for value, size in requests:
            assert cache.get((value, size), entry(size, value))["values"].tolist() == [value] * size
            assert size_of(folder) <= 5000


def test_what_was_used_longest_ago_goes_first_and_a_cut_entry_is_computed_again(tmp_path):
    cache = Cache(tmp_path, 4000)
    for key in "abc":
        cache.get(key, entry(1000, 1))
    for file in tmp_path.iterdir():
        os.utime(file, (1, 1))
    cache.get("a", entry(1000, 2))
    cache.get("d", entry(1000, 1))
    assert [cache.get(key, entry(1, 2))["values"][0] for key in "adbc"] == [1, 1, 2, 2]
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes()[:-1])
    assert cache.get("a", entry(1, 3))["values"].tolist() == [3]


def test_the_files_of_earlier_releases_count_towards_the_limit(cache, monkeypatch):
    monkeypatch.setenv("HF_BSED_CACHE_GB", "0.001")
    (cache / "embeddings").mkdir(parents=True)
    (cache / "embeddings" / "old.npz").write_bytes(bytes(2_000_000))
    os.utime(cache / "embeddings" / "old.npz", (1, 1))
    shared_cache().get("new", entry(10))
    assert 10 < size_of(cache / "embeddings") < 1000


@given(st.lists(st.lists(st.floats(0, 1, width=32), max_size=9), min_size=1, max_size=4))
def test_sparse_arrays_keep_all_values_from_their_floor_up(rows):
    parts = [sparse(np.array(row, np.float32), 0.25) for row in rows]
    stored = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    assert [array.tolist() for array in dense(stored)] == [[value * (value >= 0.25) for value in row] for row in rows]
