"""The manual's descriptions of Perch 2 and BirdNET 3 on networks of their shapes, and what labels say of events."""

import json
import re
from itertools import product

import numpy as np
import onnx
import pytest
from support import ROOT
from tiny_classifiers import HIGH, LOW, onnx_classifier

import hf_bsed
from hf_bsed.classifiers.kinds import non_events, usual_unit
from hf_bsed.classifiers.loading import load_classifier, name_of

_, PERCH, BIRDNET_3 = re.findall(r"```json\n(.*?)```", (ROOT / "docs" / "own-classifier.md").read_text("utf-8"), re.S)
node = onnx.helper.make_node


def save(path, nodes, audio, outputs, weights, description):
    first, *others = (
        onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["batch", *shape])
        for name, shape in (audio | outputs).items()
    )
    constants = [onnx.numpy_helper.from_array(np.float32(values), name) for name, values in weights.items()]
    graph = onnx.helper.make_graph(nodes, "net", [first], others, constants)
    onnx.save(onnx.helper.make_model(graph, opset_imports=[onnx.helper.make_opsetid("", 17)], ir_version=8), path)
    path.with_suffix(".json").write_text(description)
    return path


def tone(seconds):
    return np.sin(np.arange(32_000 * seconds) * np.pi / 8)


def sigmoid(logits):
    return 1 / (1 + np.exp(-logits))


def test_perch_2(tmp_path):
    """Its logits are the window's highest sample times 0 to 60."""
    gains = np.linspace(0, 60, 14_795)
    nodes = [
        node("ReduceMax", ["inputs"], ["peak"], axes=[1]),
        node("MatMul", ["peak", "ones"], ["embedding"]),
        node("Identity", ["inputs"], ["spectrogram"]),
        node("MatMul", ["peak", "gains"], ["label"]),
    ]
    outputs = {"embedding": [1536], "spectrogram": [160_000], "label": [14_795]}
    weights = {"ones": np.ones((1, 1536)), "gains": gains[None]}
    file = save(tmp_path / "perch_v2.onnx", nodes, {"inputs": [160_000]}, outputs, weights, PERCH)
    labels = [f"Avis {''.join(letters)}us" for letters in product("abcdefghijkl", repeat=4)][:14_795]
    (tmp_path / "labels.csv").write_text("\n".join(["inat2024_fsd50k", *labels]))
    perch = load_classifier(file)
    assert (perch.description.labels, perch.description.unit) == (labels, "whole")
    probabilities, embedding = perch.run(np.array([tone(5), 0.3 + 0.01 * tone(5), 0 * tone(5)], np.float32))
    np.testing.assert_allclose(probabilities, sigmoid(0.97 * np.outer([0.25, 0.25, 0], gains) - 10), atol=1e-4)
    assert embedding.shape == (3, 1536)


@pytest.fixture
def birdnet_3(tmp_path):
    """It divides by the window's highest sample, which gives no number on silence."""
    nodes = [
        node("ReduceMax", ["input"], ["peak"], axes=[1]),
        node("Div", ["peak", "peak"], ["one"]),
        node("MatMul", ["one", "ones"], ["embeddings"]),
        node("MatMul", ["one", "logits"], ["raw"]),
        node("Sigmoid", ["raw"], ["predictions"]),
    ]
    weights = {"ones": np.ones((1, 1280)), "logits": [[-4, 2]]}
    rows = ["idx;id;sci_name;com_name;class", "0;7;Avis bassa;Low Piper;Aves", "1;9;Avis alta;Piper, high;Aves"]
    (tmp_path / "labels.csv").write_text("\ufeff" + "\r\n".join(rows), encoding="utf-8")
    outputs = {"embeddings": [1280], "predictions": [2]}
    return save(tmp_path / "v3.onnx", nodes, {"input": ["samples"]}, outputs, weights, BIRDNET_3)


@pytest.mark.filterwarnings("error")
def test_birdnet_3(birdnet_3):
    birdnet = load_classifier(birdnet_3)
    assert (birdnet.description.labels, birdnet.description.unit) == ([LOW, "Avis alta_Piper, high"], "whole")
    probabilities, embedding = birdnet.run(np.array([tone(3), 0 * tone(3)], np.float32))
    np.testing.assert_allclose(probabilities, [sigmoid(np.array([-4, 2])), [0, 0]], atol=1e-6)
    np.testing.assert_equal(embedding, np.outer([1, 0], np.ones(1280)))


def test_a_corrected_table_of_labels_counts_at_once_and_is_kept(birdnet_3, tmp_path):
    remembered = name_of(load_classifier(birdnet_3))
    (tmp_path / "labels.csv").write_text("com_name,sci_name\nHigh Piper,Avis alta\nRain,\n")
    assert load_classifier(None, remembered).description.labels == [HIGH, "Rain"]
    birdnet_3.unlink()
    assert load_classifier(None, remembered).description.labels == [HIGH, "Rain"]


@pytest.mark.parametrize(("columns", "cause"), [([], "several columns"), ("sci_nam", "Did you mean 'sci_name'")])
def test_the_columns_of_labels_are_not_guessed(columns, cause, birdnet_3):
    birdnet_3.with_suffix(".json").write_text(json.dumps({**json.loads(BIRDNET_3), "label_columns": columns}))
    with pytest.raises(hf_bsed.BsedError, match=cause):
        load_classifier(birdnet_3)


@pytest.mark.parametrize(
    ("labels", "unit"),
    [
        ([LOW, "Noise", "Other"], "whole"),
        (["Parus major", "Strix aluco", "Wind"], "whole"),
        ([f"grtit{letter}1" for letter in "abcdefghijklmnopqrst"], "whole"),
        (["Glass break", "Door knock", "Vacuum cleaner"], "part"),
        (["scream", "sneeze"], "part"),
        ([], "part"),
    ],
)
def test_the_unit_is_whole_for_species(labels, unit):
    assert usual_unit(labels) == unit


def test_silence_and_places_are_no_events():
    quiet = ["Silence", "Inside, small room", "Outside, rural or natural", "Noise_Noise", "background"]
    assert non_events([*quiet, "Dog_Dog", "other_bird", "White noise", LOW]) == quiet


def test_both_can_be_stated_and_are_kept(tmp_path):
    file = onnx_classifier(tmp_path / "a.onnx", labels=["Noise", HIGH], unit="part", non_events=["high piper"])
    remembered = name_of(load_classifier(file))
    file.unlink()
    description = load_classifier(None, remembered).description
    assert (description.unit, description.non_events) == ("part", [HIGH])
