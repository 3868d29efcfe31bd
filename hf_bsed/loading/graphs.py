"""Opening an ONNX file that `export` wrote."""

import json
from collections.abc import Sequence
from typing import Any

from ..core.errors import BsedError
from ..core.paths import PathLike
from ..core.runtimes import onnx_session


def open_graph(path: PathLike, providers: Sequence[Any] = ("CPUExecutionProvider",)) -> tuple[Any, dict[str, Any]]:
    """Its session, and the `config.json` of the model that was exported."""
    try:
        session = onnx_session(str(path), providers)
        metadata = session.get_modelmeta().custom_metadata_map
        if "config" not in metadata:
            raise BsedError("it was not written by `hf-bsed export`.")
        return session, json.loads(metadata["config"])
    except ImportError:
        raise
    except Exception as error:  # onnxruntime's errors have no common base
        raise BsedError(f"{path}: cannot load the ONNX model: {error}") from error
