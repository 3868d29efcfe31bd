"""`hf_bsed.Detector`, and the files for servers."""

import json
import pickle

import pytest
from support import RATE, ROOT, assert_same_events, event, python, render

import hf_bsed
from hf_bsed.core.bundled import EXAMPLE
from hf_bsed.core.runtimes import onnx_session

CLIP = render([event("beep", 0.5, 1.5), event("buzz", 5, 6)], 7)


@pytest.fixture
def graph(trained, tmp_path, cli):
    assert cli("export", trained, "--output", tmp_path / "m.onnx")[0] == 0
    return tmp_path / "m.onnx"


def test_it_is_called_like_the_pipeline(graph, trained, detect):
    for model in (graph, trained):
        detector = hf_bsed.Detector(model, labels=["buzz"])
        assert detector.labels == ["beep", "buzz"]
        assert_same_events(detector(CLIP), detect(CLIP, labels=["buzz"]), score=1e-4)
        assert_same_events(detector([CLIP], labels=["beep"])[0], detect(CLIP, labels=["beep"]), score=1e-4)
        stream = detector.stream(RATE)
        assert [found["label"] for found in stream.push(CLIP) + stream.close()] == ["buzz"]


def test_its_pickle_needs_no_file(graph):
    detector = hf_bsed.load(graph, threshold=0.1)
    data = pickle.dumps(detector)
    graph.write_bytes(b"another model")
    assert pickle.loads(data)(CLIP) == detector(CLIP) != []
    with pytest.raises(hf_bsed.BsedError, match="has changed"):
        pickle.dumps(detector)


@pytest.mark.slow
def test_it_imports_no_torch():
    code = """
import pickle, sys
import hf_bsed
for detector in (hf_bsed.load("tests/stored/format1/model.onnx"), hf_bsed.Detector("calls"), hf_bsed.Detector()):
    pickle.loads(pickle.dumps(detector))(sys.argv[1])
    detector.stream(44_100).push(bytes(100_000))
print([name for name in ("torch", "transformers") if name in sys.modules])
"""
    assert python("-c", code, EXAMPLE, cwd=ROOT) == "[]\n"


def test_the_file_beside_the_graph_has_its_metadata(graph, trained):
    text = graph.with_name("m.onnx.json").read_text("utf-8")
    facts = json.loads(text)
    metadata = onnx_session(str(graph)).get_modelmeta().custom_metadata_map
    assert (facts["labels"], facts["sampling_rate"], facts["window_length"]) == (["beep", "buzz"], RATE, 4)
    assert facts == {name: value if name == "notice" else json.loads(value) for name, value in metadata.items()}
    assert str(trained) not in text
