"""Optional dependencies, and the install line that a missing one asks for."""

import importlib.util
import sys

#: What is checked for an extra where the caller names no modules.
_MODULES = {"birdnet": ("ai_edge_litert",)}


class MissingExtraError(ImportError):
    """A feature needs packages that the plain install leaves out."""


def require(extra: str, *modules: str) -> None:
    """Raise unless `modules` of an extra can be imported."""
    for module in modules or _MODULES[extra]:
        if importlib.util.find_spec(module) is None:
            if module == "onnxruntime":  # part of the plain install wherever it exists
                raise MissingExtraError("ONNX files need onnxruntime, which may not exist for this Python yet.")
            if module == "ai_edge_litert" and sys.version_info >= (3, 15):
                raise MissingExtraError(
                    "BirdNET, YAMNet and other .tflite files need the package ai-edge-litert, which may not exist for "
                    'this Python yet. Try pip install ai-edge-litert, or install "hf-bsed[birdnet]" on Python 3.14.'
                )
            raise MissingExtraError(
                f'This needs the package {module}. Install it with: pip install "hf-bsed[{extra}]" '
                f'(in a clone: pip install ".[{extra}]")'
            )


def require_torch(model: object) -> None:
    """The small install for servers has neither torch nor transformers."""
    if not (importlib.util.find_spec("torch") and importlib.util.find_spec("transformers")):
        raise MissingExtraError(
            f"{model} runs on torch and transformers, which are not installed. Install hf-bsed with its dependencies, "
            "or export the model where they are, with `hf-bsed export`, and give the ONNX file."
        )
