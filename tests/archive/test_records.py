"""A recording's record is a value, which any process can work out."""

import datetime
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest
from support import write_wav
from tiny_classifiers import RATE, calls

from hf_bsed import Detector
from hf_bsed.archive.records import record_of, records_of
from hf_bsed.audio.clock import Clock


@pytest.fixture
def paths(tmp_path):
    """A good recording, one that is cut off, one without a date, and a file that is no audio."""
    names = ["20240501_053000.wav", "20240501_063000.wav", "undated.wav", "20240501_073000.wav"]
    paths = [write_wav(tmp_path / name, row["audio"]["array"], RATE) for name, row in zip(names, calls(4), strict=True)]
    paths[1].write_bytes(paths[1].read_bytes()[:200_044])
    paths[3].write_text("no audio")
    return paths


def test_a_record_holds_events_start_warnings_or_error_and_nothing_is_logged(paths, classifier, caplog):
    good, cut, undated, bad = (record_of(path, Detector(classifier=classifier), Clock()) for path in paths)
    assert (good.duration, good.start, good.error) == (6, datetime.datetime(2024, 5, 1, 5, 30), None)
    assert good.events[0]["time"].startswith("2024-05-01T05:30:00.")
    assert (cut.duration, len(cut.warnings), good.warnings) == (3.125, 1, [])
    assert "undated.wav" in undated.error
    assert "073000.wav" in bad.error
    assert not caplog.text


@pytest.mark.slow
def test_another_process_gives_the_same_records(paths, classifier):
    detector = Detector(classifier=classifier, frequencies=True, batch_size=1)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        apart = [pool.submit(record_of, path, detector, Clock("%Y%m%d_%H%M%S", "UTC")).result() for path in paths]
    assert apart == list(records_of(paths, detector, Clock("%Y%m%d_%H%M%S", "UTC")))
