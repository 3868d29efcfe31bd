"""onnxruntime keeps to its cores, and its telemetry stays off."""

import os
import sys

import pytest
from support import STAND_IN, python

from hf_bsed.detection.backends.onnx import import_onnxruntime

WATCHED = """
import os, sys
from hf_bsed.detection.detector import Detector

del os.environ["OMP_NUM_THREADS"]
os.environ.pop("ORT_DISABLE_TELEMETRY", None)
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])

class Watcher:
    def find_spec(self, name, *rest):
        if name == "onnxruntime.capi":
            print("telemetry off:", os.environ.get("ORT_DISABLE_TELEMETRY"))

sys.meta_path.insert(0, Watcher())
print("threads:", Detector(sys.argv[1]).backend._session.get_session_options().intra_op_num_threads)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs sched_setaffinity")
def test_onnxruntime_loads_without_telemetry_and_keeps_to_its_cores():
    assert python("-c", WATCHED, STAND_IN).splitlines() == ["telemetry off: 1", "threads: 1"]


def test_a_users_own_choice_of_telemetry_stands(monkeypatch):
    import_onnxruntime()
    monkeypatch.setenv("ORT_DISABLE_TELEMETRY", "0")
    import_onnxruntime()
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "0"
