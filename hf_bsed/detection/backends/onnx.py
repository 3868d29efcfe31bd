"""An exported model on onnxruntime, which needs neither torch nor transformers."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...audio.samples import Samples
from ...core.errors import BsedError
from ...core.paths import PathLike
from ...core.runtimes import import_onnxruntime, onnx_session
from ...core.settings import Settings, show_notice
from ...loading.graphs import open_graph
from ...storage.ledger import content_of
from .protocol import Arrays, padded

logger = logging.getLogger(__name__)


def _providers(device: Any) -> list[Any]:
    available = import_onnxruntime().get_available_providers()
    kind, _, index = str("cpu" if device in (None, -1) else device).partition(":")
    if kind == "cuda" and "CUDAExecutionProvider" in available:
        return [("CUDAExecutionProvider", {"device_id": index or "0"}), "CPUExecutionProvider"]
    if kind != "cpu":
        logger.warning("The model runs on the CPU: this onnxruntime cannot use the device %r.", device)
    return ["CPUExecutionProvider"]


class OnnxBackend:
    """`settings` are by default those of the model that was exported."""

    batch_size = 4  # larger batches fall out of a CPU's cache

    def __init__(self, path: PathLike, device: Any = None, settings: Settings | None = None) -> None:
        self._session, config = open_graph(path, _providers(device))
        try:
            self.settings = settings or Settings.of(config)
        except BsedError as error:
            raise BsedError(f"{path}: cannot load the ONNX model: {error}") from error
        self._path = Path(path).absolute()
        self._device = device
        self._content = content_of(self._path)
        self._names = [output.name for output in self._session.get_outputs()]
        show_notice(self.settings.notice)

    def __getstate__(self) -> dict[str, Any]:
        """A session cannot be pickled, so the graph goes in its place. The other process need not have the file."""
        if content_of(self._path) != self._content:
            raise BsedError(f"{self._path} has changed since it was loaded, so this detector cannot be pickled.")
        return {**vars(self), "_session": self._path.read_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _session=onnx_session(state["_session"], _providers(state["_device"])))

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
        raise BsedError(f"{self._path}: an ONNX graph gives no embeddings. Use hf_bsed.load on the model's folder.")

    def identity(self) -> str:
        return self._content
