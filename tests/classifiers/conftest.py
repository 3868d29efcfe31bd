import pytest
from tiny_classifiers import onnx_classifier

from hf_bsed.classifiers.onnx import OnnxClassifier


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("HF_BSED_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def classifier(tmp_path):
    return onnx_classifier(tmp_path / "secret" / "pipers.onnx")


@pytest.fixture
def windows(monkeypatch):
    """Grows by one for each window with sound in it that an ONNX classifier is given."""
    lengths = []
    run = OnnxClassifier.run

    def counted(self, batch):
        lengths.extend(len(window) for window in batch if window.any())
        return run(self, batch)

    monkeypatch.setattr(OnnxClassifier, "run", counted)
    return lengths
