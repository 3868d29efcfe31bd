"""An exported model on onnxruntime, which needs neither torch nor transformers."""

import importlib
import json
import logging
import os
import sys
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from ...audio.samples import Samples
from ...core.errors import BsedError
from ...core.extras import require
from ...core.files import PathLike
from ...core.settings import Settings, show_notice
from ...saving.ledger import content_of
from .protocol import Arrays, padded

logger = logging.getLogger(__name__)


def import_onnxruntime() -> ModuleType:
    """The library with its telemetry off, unless the user has chosen otherwise. It reads the variable as it loads."""
    require("onnx", "onnxruntime")
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    return importlib.import_module("onnxruntime")


def _threads() -> int:
    """Never 0, for which onnxruntime pins a thread to every core of the host, allowed or not."""
    if "torch" in sys.modules:
        return sys.modules["torch"].get_num_threads()
    given = os.environ.get("OMP_NUM_THREADS", "")
    if given.isdecimal() and int(given) > 0:
        return int(given)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class OnnxBackend:
    """`config` is the whole `config.json` of the model that was exported."""

    batch_size = 4  # larger batches fall out of a CPU's cache

    def __init__(self, path: PathLike, device: Any = None) -> None:
        onnxruntime = import_onnxruntime()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = _threads()
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")  # a stream idles between steps
        providers: list[Any] = ["CPUExecutionProvider"]
        kind, _, index = str("cpu" if device in (None, -1) else device).partition(":")
        if kind == "cuda" and "CUDAExecutionProvider" in onnxruntime.get_available_providers():
            providers.insert(0, ("CUDAExecutionProvider", {"device_id": index or "0"}))
        elif kind != "cpu":
            logger.warning("%s runs on the CPU: this onnxruntime cannot use the device %r.", path, device)
        try:
            self._session = onnxruntime.InferenceSession(str(path), options, providers=providers)
            metadata = self._session.get_modelmeta().custom_metadata_map
            if "config" not in metadata:
                raise BsedError("it was not written by `hf-bsed export`.")
            self.config = json.loads(metadata["config"])
            self.settings = Settings.of(self.config)
        except Exception as error:  # onnxruntime's errors have no common base
            raise BsedError(f"{path}: cannot load the ONNX model: {error}") from error
        self._path = Path(path)
        self._names = [output.name for output in self._session.get_outputs()]
        show_notice(self.settings.notice)

    def run(self, windows: Sequence[Samples]) -> list[Arrays]:
        # The graph takes no mask, so only windows with the same number of frames go together.
        rows = defaultdict(list)
        frame = self.settings.timing.frame_samples
        results = {}
        for row, window in enumerate(windows):
            rows[-(-len(window) // frame)].append(row)
        for same_length in rows.values():
            arrays = self._session.run(None, {"waveform": padded([windows[row] for row in same_length])})
            for row, *values in zip(same_length, *arrays, strict=True):
                results[row] = dict(zip(self._names, values, strict=True))
        return [results[row] for row in range(len(windows))]

    def embed(self, windows: Sequence[Samples]) -> list[Arrays]:
        raise BsedError(f"{self._path}: an ONNX file gives no embeddings. Load the model's folder instead.")

    def identity(self) -> str:
        return content_of(self._path)
