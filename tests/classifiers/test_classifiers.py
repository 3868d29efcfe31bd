"""Loading classifiers of each kind, and fetching the published ones."""

import io
import json
import os
import zipfile

import numpy as np
import pytest
import transformers
from hub_stand_in import Quiet, serve
from support import SHARED, WAV2VEC2, event, needs_shared
from tiny_classifiers import HIGH, LOW, onnx_classifier, packed, song, tflite_bytes, tflite_classifier, unpacked

import hf_bsed
from hf_bsed.classifiers import birdnet, published
from hf_bsed.classifiers.loading import load_classifier, name_of
from hf_bsed.core.bundled import EXAMPLE
from hf_bsed.core.settings import show_notice
from hf_bsed.storage.downloads import Downloads

WINDOW = song([event(HIGH, 0.3, 0.5)], 1, rate=16_000)["array"][None]


def test_tflite_and_onnx_give_the_same_answer(classifier, tmp_path):
    first = load_classifier(classifier).run(WINDOW)
    second = load_classifier(tflite_classifier(tmp_path / "a.tflite")).run(WINDOW)
    assert first.probabilities[0, 0] < 0.1 < 0.9 < first.probabilities[0, 1]
    np.testing.assert_allclose(first.probabilities, second.probabilities, atol=1e-3)
    np.testing.assert_allclose(first.embedding, second.embedding, atol=1e-3)


def test_a_batch_has_a_row_for_each_window(classifier):
    low = song([event(LOW, 0.3, 0.5)], 1, rate=16_000)["array"]
    probabilities, embedding = load_classifier(classifier).run(np.vstack([WINDOW, low, 0 * low]))
    assert probabilities.round().tolist() == [[0, 1], [1, 0], [0, 0]]
    assert embedding.shape == (3, 6)


def test_the_identity_follows_what_bears_on_results(tmp_path):
    changes = [{}, {"gain": 2.0}, {"labels": [HIGH, LOW]}, {"sampling_rate": 8000}, {"activation": "softmax"}]
    changes += [{"terms": "Mine", "name": "other"}]
    files = [onnx_classifier(tmp_path / f"{number}.onnx", **facts) for number, facts in enumerate(changes)]
    *different, same = (load_classifier(file).identity for file in files)
    assert len(set(different)) == 5
    assert same == different[0]


@pytest.mark.parametrize("kind", ["AutoModelForAudioClassification", "AutoModel"])
def test_a_transformers_model_is_found_again_after_its_folder_is_gone(kind, tmp_path):
    config = transformers.Wav2Vec2Config(**WAV2VEC2, id2label={0: "frog", 1: "toad", 2: "newt"})
    getattr(transformers, kind).from_config(config).save_pretrained(tmp_path / "mine")
    transformers.Wav2Vec2FeatureExtractor().save_pretrained(tmp_path / "mine")
    first = load_classifier(tmp_path / "mine")
    (tmp_path / "mine").rename(tmp_path / "gone")
    again = load_classifier(None, name_of(first))
    assert again.description.labels == ([] if kind == "AutoModel" else ["frog", "toad", "newt"])
    assert len(again.run(WINDOW).embedding[0]) == WAV2VEC2["hidden_size"]
    np.testing.assert_equal(again.run(WINDOW), first.run(WINDOW))


@pytest.mark.parametrize(
    ("facts", "cause"),
    [
        ({"labels": ["one"]}, "2 scores, and has 1 labels"),
        ({"embedding": "level"}, "Did you mean 'levels'"),
        ({"sampling_rate": 16}, "bad.json: The setting sampling_rate"),
        ({"activation": "none"}, "not between 0 and 1"),
        ({"rate": 16_000}, "bad.json: The setting rate"),
    ],
)
def test_a_wrong_description_names_its_fault(facts, cause, tmp_path):
    with pytest.raises(hf_bsed.BsedError, match=f"bad.onnx: .*{cause}"):
        load_classifier(onnx_classifier(tmp_path / "bad.onnx", **facts))


def test_a_label_with_several_scores_gets_the_highest(tmp_path):
    twice = load_classifier(onnx_classifier(tmp_path / "a.onnx", labels=["Piper", "Piper"]))
    low = song([event(LOW, 0.3, 0.5)], 1, rate=16_000)["array"]
    assert twice.description.labels == ["Piper"]
    assert twice.run(np.vstack([WINDOW, low, 0 * low])).probabilities.round().tolist() == [[1], [1], [0]]


@pytest.mark.parametrize("facts", [{}, {"activation": "sigmoid"}, {"activation": "softmax"}])
@pytest.mark.parametrize(("last", "same"), [("Sigmoid", "sigmoid"), ("Softmax", "softmax"), ("LogSoftmax", "softmax")])
def test_an_activation_in_the_network_is_not_applied_twice(last, same, facts, tmp_path):
    inside = load_classifier(onnx_classifier(tmp_path / "a.onnx", last=last, **facts))
    outside = load_classifier(onnx_classifier(tmp_path / "b.onnx", activation=same))
    np.testing.assert_allclose(inside.run(WINDOW).probabilities, outside.run(WINDOW).probabilities, atol=1e-5)


@pytest.mark.parametrize(
    "facts", [{"embedding": "levels"}, {"embedding": "pooled"}, {"embedding": "pooled", "scores": "out"}]
)
def test_a_tflite_files_outputs_are_found_in_any_order_and_by_their_signature(facts, classifier, tmp_path):
    schema = pytest.importorskip("ai_edge_litert.schema_py_generated")
    model = unpacked(tflite_bytes())
    model.subgraphs[0].outputs = [3, 2, 4]
    ports = [
        schema.TensorMapT(name=name, tensorIndex=number) for name, number in [("in", 0), ("pooled", 3), ("out", 4)]
    ]
    model.signatureDefs = [schema.SignatureDefT(inputs=ports[:1], outputs=ports[1:], signatureKey="serving_default")]
    (tmp_path / "a.tflite").write_bytes(packed(model))
    (tmp_path / "a.json").write_text(json.dumps({"sampling_rate": 16_000, "labels": [LOW, HIGH], **facts}))
    for ours, expected in zip(
        *(load_classifier(file).run(WINDOW) for file in (tmp_path / "a.tflite", classifier)), strict=True
    ):
        np.testing.assert_allclose(ours, expected, atol=1e-3)


def test_files_that_are_no_classifiers(classifier, tmp_path):
    classifier.with_suffix(".json").unlink()
    (tmp_path / "page.tflite").write_text("<html>Not found</html>")
    causes = {classifier: "needs a file pipers.json", tmp_path / "page.tflite": "no TFLite", "birdnett": "'birdnet'"}
    for source, cause in causes.items():
        with pytest.raises(hf_bsed.BsedError, match=cause):
            load_classifier(source)


@pytest.fixture
def makers(monkeypatch):
    """Serves a small BirdNET in an archive like the real one."""
    model = tflite_bytes(144_000, "model/GLOBAL_AVG_POOL/Mean")
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("audio-model.tflite", model)
        archive.writestr("labels/en_us.txt", f"{LOW}\n{HIGH}\n")

    class Makers(Quiet):
        def do_GET(self):
            self.server.state["count"] = self.server.state.get("count", 0) + 1
            self.reply(self.server.state.get("content", buffer.getvalue()))

    with serve(Makers) as server:
        stand_in = published.PUBLISHED["birdnet"]._replace(url=f"{server.url}/B.zip", size=len(buffer.getvalue()))
        monkeypatch.setitem(published.PUBLISHED, "birdnet", stand_in)
        monkeypatch.setattr(birdnet, "_FILE_SIZE", len(model))
        monkeypatch.setattr(birdnet, "_NUM_SPECIES", 2)
        monkeypatch.setattr("huggingface_hub.is_offline_mode", lambda: False)
        yield server


def test_birdnet_is_fetched_once_and_its_terms_are_shown(makers, cli, cache):
    show_notice.cache_clear()
    status, text, errors = cli("info", "birdnet", "--json")
    assert (status, json.loads(text)["labels"]) == (0, [LOW, HIGH])
    assert "CC BY-NC-SA 4.0" in errors
    assert "not for commercial use" in json.loads(text)["classifier_terms"]
    assert load_classifier("BirdNET").description.sampling_rate == 48_000
    assert makers.state["count"] == 1
    assert not list(cache.rglob("*.zip"))


def test_info_gives_birdnets_terms_for_a_model_that_needs_it(makers, cli, tmp_path):
    example = {"audio": song([event(LOW, 0.3, 0.8)], 6), "start": 0.3, "end": 0.8, "label": "piper"}
    hf_bsed.from_examples([example], classifier="birdnet").save_pretrained(tmp_path / "model")
    assert "not for commercial use" in cli("info", tmp_path / "model")[1]


def test_the_options_of_downloads_hold_for_birdnet(makers, cache, tmp_path):
    with pytest.raises(hf_bsed.BsedError, match="local_files_only.*mine"):
        load_classifier("birdnet", downloads=Downloads(cache_dir=tmp_path / "mine", local_files_only=True))
    assert "count" not in makers.state
    for is_local in (False, True):
        downloads = Downloads(cache_dir=tmp_path / "mine", local_files_only=is_local)
        assert load_classifier("birdnet", downloads=downloads).description.labels == [LOW, HIGH]
    assert makers.state["count"] == 1
    assert not cache.exists()


def test_a_login_page_is_not_kept_as_birdnet(makers, cli, cache):
    makers.state["content"] = b"<html>Log in</html>"
    status, _, errors = cli("detect", "--example", "--model", "birdnet")
    assert status == 1
    assert "not the published file" in errors
    assert not [file for file in (cache / "classifiers").rglob("*") if file.is_file() and file.suffix != ".lock"]


def test_a_damaged_copy_of_birdnet_is_fetched_again(makers, cache):
    identity = load_classifier("birdnet").identity
    for count, name in enumerate(["classifier.tflite", "classifier.json"], 2):
        (file,) = cache.glob(f"classifiers/*/{name}")
        file.write_bytes(file.read_bytes()[:40])
        assert load_classifier("birdnet").identity == identity
        assert makers.state["count"] == count


@needs_shared
def test_yamnet_names_the_speech_in_the_example():
    pytest.importorskip("ai_edge_litert")
    events = hf_bsed.load(classifier=SHARED / "real" / "yamnet.tflite")(EXAMPLE)
    assert {e["label"] for e in events if 0.5 < e["start"] < 1.8} == {"Speech"}
    assert len(load_classifier("yamnet").run(np.zeros((1, 15_600))).embedding[0]) == 1024


@pytest.mark.skipif("BIRDNET_FILE" not in os.environ, reason="needs BirdNET's .tflite file, named by BIRDNET_FILE")
def test_the_real_birdnet_is_recognised():
    real = load_classifier(os.environ["BIRDNET_FILE"])
    assert real.description.name == "birdnet"
    assert [values.shape for values in real.run(np.zeros((2, 144_000)))] == [(2, 6522), (2, 1024)]
