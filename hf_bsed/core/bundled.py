"""Where the files that come with the package are."""

from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
DEFAULT_MODEL = _PACKAGE / "default_model"
FINDER = _PACKAGE / "calls_model"
FINDER_LABEL = "Call"
#: In each of their folders, the network as an ONNX graph, with which the commands start without torch.
GRAPH = "model.onnx"
BOUNDARY_MODEL = _PACKAGE / "boundary_model"
BOUNDARY_GRAPH = BOUNDARY_MODEL / "model.onnx"
VOICE_MODEL = _PACKAGE / "voice_model"
EXAMPLE = _PACKAGE / "example.flac"
RECIPES = _PACKAGE / "recipes"


def recipe_names() -> list[str]:
    """The built-in recipes."""
    return sorted(path.stem for path in RECIPES.glob("*.yaml"))
