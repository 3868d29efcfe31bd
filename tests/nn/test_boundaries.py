"""The boundary network, and its bundled weights."""

import numpy as np
import pytest
from support import ROOT

from hf_bsed.core.bundled import BOUNDARY_MODEL, GRAPH
from hf_bsed.detection.boundaries.network import onnx_network
from hf_bsed.model.boundaries import BoundaryConfig, BoundaryModel


@pytest.fixture(scope="module")
def model():
    return BoundaryModel.from_pretrained(BOUNDARY_MODEL)


def inputs(num_columns=400, num_labels=3):
    rng = np.random.default_rng(0)
    power = rng.exponential(size=(num_columns, 64))
    power[num_columns // 4 : num_columns // 2, 30:34] *= 100
    windows = np.arange(-1, 4)[:, None] + [0.0, 2.0]
    return [array.astype(np.float32) for array in (power, windows, rng.uniform(-7, 4, (num_labels, 5)))]


@pytest.mark.parametrize(("num_columns", "num_labels"), [(8, 1), (400, 4), (3400, 2)])
def test_the_graph_is_the_model(model, num_columns, num_labels):
    pytest.importorskip("onnxruntime")
    arrays = inputs(num_columns, num_labels)
    for found, expected in zip(onnx_network(BOUNDARY_MODEL)(*arrays), model.run(*arrays), strict=True):
        np.testing.assert_allclose(found, expected, atol=2e-3)


def test_neither_the_gain_nor_other_labels_nor_far_windows_matter(model):
    power, windows, logits = inputs()
    far = np.vstack([windows, np.float32([[-50, -48]])]), np.float32([[*logits[1], 7]])
    np.testing.assert_allclose(model.run(1e-6 * power, *far)[0][0], model.run(power, windows, logits)[0][1], atol=1e-4)


def test_a_new_model_is_saved_and_loaded(tmp_path):
    model = BoundaryModel(BoundaryConfig(channels=8, width=16, frame_width=8)).eval()
    model.save_pretrained(tmp_path)
    np.testing.assert_allclose(BoundaryModel.from_pretrained(tmp_path).run(*inputs())[0], model.run(*inputs())[0], 1e-5)


def test_the_bundled_files_are_small_and_the_card_is_published():
    assert all((BOUNDARY_MODEL / name).stat().st_size < 1_500_000 for name in (GRAPH, "model.safetensors"))
    assert (BOUNDARY_MODEL / "README.md").read_bytes() == (ROOT / "model_cards" / "boundaries.md").read_bytes()
