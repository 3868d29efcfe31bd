"""Files in the shapes in which BirdNET's makers and BirdNET-Analyzer save them."""

import pytest
from support import event
from tiny_classifiers import HIGH, LOW, packed, song, tflite_bytes, unpacked

import hf_bsed
from hf_bsed.classifiers import birdnet
from hf_bsed.classifiers.loading import load_classifier, name_of

POOL = "model/GLOBAL_AVG_POOL/Mean"


def save(path, labels="{}_Labels.txt", pool=POOL, data=None):
    path.write_bytes(data or tflite_bytes(144_000, pool))
    if labels:
        file = path.parent / labels.format(path.stem)
        file.parent.mkdir(exist_ok=True)
        file.write_text(f"{LOW}\r\n{HIGH}\r\n\r\n")
    return path


def with_tensor_of(kind):
    schema = pytest.importorskip("ai_edge_litert.schema_py_generated")
    model = unpacked(tflite_bytes(144_000, POOL))
    model.subgraphs[0].tensors.append(schema.TensorT(shape=[1], type=getattr(schema.TensorType, kind), name="weights"))
    return packed(model)


@pytest.fixture
def published_shape(monkeypatch):
    monkeypatch.setattr(birdnet, "_NUM_SPECIES", 2)
    monkeypatch.setattr(birdnet, "_FILE_SIZE", len(tflite_bytes(144_000, POOL)))
    monkeypatch.setattr("huggingface_hub.is_offline_mode", lambda: True)


@pytest.mark.parametrize("pool", [POOL, "basic_1/wrapped_1/model_3/GLOBAL_AVG_POOL/Mean1", f"{POOL};model/dense"])
def test_the_embedding_is_found_whichever_keras_named_it(pool, tmp_path):
    description = load_classifier(save(tmp_path / "Marsh.tflite", pool=pool)).description
    assert (description.name, description.embedding, description.labels) == ("Marsh.tflite", pool, [LOW, HIGH])


@pytest.mark.parametrize("name", ["Marsh_Model", "Marsh_Model3", "Marsh_Model_v1.2"])
def test_a_classifier_never_takes_the_labels_of_another(name, tmp_path):
    (tmp_path / "Marsh_Labels.txt").write_text("Rail\nCrake\n")
    with pytest.raises(hf_bsed.BsedError, match=f"beside it, as {name}_Labels.txt"):
        load_classifier(save(tmp_path / f"{name}.tflite", labels=None))
    assert load_classifier(save(tmp_path / f"{name}.tflite")).description.labels == [LOW, HIGH]


@pytest.mark.parametrize(
    ("name", "labels", "kind"),
    [
        ("BirdNET_V2.4_Model_FP16.tflite", "BirdNET_V2.4_Labels.txt", "FLOAT16"),
        ("audio-model-fp16.tflite", "labels/en_us.txt", "FLOAT16"),
        ("model-int8.tflite", "labels/en_us.txt", "INT8"),
    ],
)
def test_a_smaller_birdnet_stands_in_until_the_full_one_is_given(name, labels, kind, published_shape, tmp_path):
    small = load_classifier(save(tmp_path / name, labels, data=with_tensor_of(kind)))
    assert load_classifier("birdnet").identity == small.identity
    full = load_classifier(save(tmp_path / "model-fp32.tflite"))
    assert load_classifier("birdnet").identity == full.identity != small.identity
    assert load_classifier(None, name_of(small)).identity == small.identity


def test_corrected_labels_count_at_once_for_the_short_name(published_shape, tmp_path):
    path = save(tmp_path / "B.tflite")
    load_classifier(path)
    (tmp_path / "B_Labels.txt").write_text(f"{HIGH}\n{LOW}\n")
    assert load_classifier("birdnet").description.labels == [HIGH, LOW]
    (tmp_path / "B_Labels.txt").unlink()
    assert load_classifier("birdnet").description.labels == [HIGH, LOW]


@pytest.mark.parametrize(
    ("name", "text", "rate"),
    [
        ("Bats_Params.csv", "Hidden units,Crop mode,Audio speed\n0,center,0.25\n", 192_000),
        ("Bats_Params.csv", "Hidden units;Crop mode;Audio speed\r\n0;center;0,5\r\n", 96_000),
        ("Bats_Params.csv", "Hidden units,Crop mode\n0,center\n", 48_000),
        (
            "Bats.birdnet.train-params.csv",
            '\ufeffParameter,Value\nModel formats,"tflite, raven"\nAudio speed,4\n',
            12_000,
        ),
    ],
)
def test_it_hears_at_the_speed_that_it_was_trained_at(name, text, rate, tmp_path):
    (tmp_path / name).write_text(text, encoding="utf-8")
    classifier = load_classifier(save(tmp_path / "Bats.tflite"))
    assert (classifier.description.sampling_rate, classifier.num_samples) == (rate, 144_000)


@pytest.mark.parametrize(("band", "heard"), [((0, 15_000), [1, 1]), ((4000, 15_000), [0, 1]), ((900, 2600), [1, 0])])
def test_it_hears_through_the_filter_that_it_was_trained_with(band, heard, tmp_path):
    rows = "Parameter,Value\nAudio speed,3\nBandpass filter minimum,{}\nBandpass filter maximum,{}\n"
    (tmp_path / "A.birdnet.train-params.csv").write_text(rows.format(3 * band[0], min(3 * band[1], 15_000)))
    window = song([event(LOW, 1, 1.3), event(HIGH, 5, 5.3)], 9, rate=16_000)["array"]
    assert load_classifier(save(tmp_path / "A.tflite")).run(window[None]).probabilities.round().tolist() == [heard]


def test_a_speed_that_cannot_be_read_is_not_taken_for_1(tmp_path):
    (tmp_path / "A_Params.csv").write_text("My run\nDropout,Audio speed\n0,2\n")
    with pytest.raises(hf_bsed.BsedError, match="audio speed in A_Params.csv"):
        load_classifier(save(tmp_path / "A.tflite"))


def test_a_json_file_need_only_hold_what_differs(tmp_path):
    (tmp_path / "A.json").write_text('{"labels": ["Rail", "Crake"]}')
    description = load_classifier(save(tmp_path / "A.tflite", labels=None)).description
    assert (description.sampling_rate, description.labels) == (48_000, ["Rail", "Crake"])
    assert description.unit == "whole"


def test_one_that_is_made_from_birdnet_3(tmp_path, monkeypatch):
    schema = pytest.importorskip("ai_edge_litert.schema_py_generated")
    monkeypatch.setattr(birdnet, "_VERSION_3_EMBEDDING", 6)
    model = unpacked(tflite_bytes(96_000))
    model.subgraphs[0].outputs = [3, 4]
    numbers = {"audio": 0, "embeddings": 3, "predictions": 4}
    ports = [schema.TensorMapT(name=name, tensorIndex=number) for name, number in numbers.items()]
    model.signatureDefs = [schema.SignatureDefT(inputs=ports[:1], outputs=ports[1:], signatureKey="serving_default")]
    classifier = load_classifier(save(tmp_path / "A.tflite", data=packed(model)))
    assert (classifier.description.sampling_rate, classifier.num_samples) == (32_000, 96_000)
    assert classifier.description.labels == [LOW, HIGH]


def test_what_cannot_be_run_is_called_by_its_name(tmp_path):
    head = save(tmp_path / "A.tflite", data=tflite_bytes(1280))
    for _ in range(2):
        with pytest.raises(hf_bsed.BsedError, match="detached head"):
            load_classifier(head)
        (tmp_path / "A.json").write_text('{"sampling_rate": 48000, "embedding": "levels", "window_length": 3}')
    (tmp_path / "Marsh").mkdir()
    (tmp_path / "Marsh" / "saved_model.pb").touch()
    with pytest.raises(hf_bsed.BsedError, match="for Raven.*Give Marsh.tflite"):
        load_classifier(tmp_path / "Marsh")
