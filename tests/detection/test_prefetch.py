import itertools
import threading

from hf_bsed.detection.prefetch import prefetch


def test_a_reader_that_stops_early_leaves_no_thread_behind():
    before = set(threading.enumerate())
    items = prefetch(itertools.count(), 2)
    assert list(itertools.islice(items, 3)) == [0, 1, 2]
    items.close()
    assert set(threading.enumerate()) <= before
