"""Setting up the runtimes that need no torch."""

import importlib
import os
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from .extras import require


def num_threads() -> int:
    """Never 0, for which onnxruntime pins a thread to every core of the host, allowed or not."""
    if "torch" in sys.modules:
        return sys.modules["torch"].get_num_threads()
    given = os.environ.get("OMP_NUM_THREADS", "")
    if given.isdecimal() and int(given) > 0:
        return int(given)
    return num_cores()


def num_cores() -> int:
    """Those that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def import_onnxruntime() -> ModuleType:
    """The library with its telemetry off, unless the user has chosen otherwise. It reads the variable as it loads."""
    require("onnx", "onnxruntime")
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    return importlib.import_module("onnxruntime")


def onnx_session(graph: str | bytes, providers: Sequence[Any] = ("CPUExecutionProvider",)) -> Any:
    onnxruntime = import_onnxruntime()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = num_threads()
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # a stream idles between steps
    return onnxruntime.InferenceSession(graph, options, providers=list(providers))
