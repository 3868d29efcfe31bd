"""`transformers.Trainer`: the collator, the metrics, and the manual's page."""

import json
import shutil

import numpy as np
import pytest
import torch
from hub_stand_in import Hub, environment, serve
from support import (
    RATE,
    TINY,
    assert_same_events,
    corpus,
    event,
    examples_of,
    export,
    python,
    render,
    tiny_model,
    write_corpus,
    write_wav,
)
from transformers import AutoModel, Trainer, TrainingArguments, pipeline

import hf_bsed
from hf_bsed.audio.wav import encode_wav
from hf_bsed.datasets.recordings import recordings_of


def test_the_collator_takes_any_audio_and_pads(tmp_path):
    clip = render([], 2)
    rows = [
        {"audio": write_wav(tmp_path / "a.wav", clip), "events": [event("buzz", 0.5, 1), event("beep", 1, 1.5)]},
        {"audio": {"bytes": encode_wav(clip[:RATE], RATE)}, "events": {"label": ["beep"], "start": [0], "end": [1]}},
        {"audio": (8000, np.zeros(4000, dtype=np.int16)), "events": []},
    ]
    batch = hf_bsed.BsedCollator((model := tiny_model()).config)(rows)
    assert batch["attention_mask"].sum(1).tolist() == [2 * RATE, RATE, RATE // 2]
    assert batch["labels"][:, :, 0].tolist() == [[1, 0], [0, -100], [-100, -100]]
    assert batch["labels"][0, 0].tolist() == [1, 500_000, 1_000_000, 1_000_000]
    assert model(**batch).loss.isfinite()


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ({"events": [event("bep", 0, 1)]}, "a.wav.*beep"),
        ({"events": None, "tags": ["beep"]}, "a.wav.*tags"),
        ({"events": [], "regions": [{"start": 0, "end": 1}]}, "regions"),
    ],
)
def test_the_collator_refuses_what_it_would_teach_wrongly(row, cause):
    collator = hf_bsed.BsedCollator(tiny_model().config)
    with pytest.raises(hf_bsed.BsedError, match=cause):
        collator([{"audio": render([], 1), "filename": "a.wav", **row}])
    with pytest.raises(hf_bsed.BsedError, match="remove_unused_columns=False"):
        collator([{}])


@pytest.mark.parametrize("decoder", ["epn", "median"])
def test_the_metrics_are_those_of_evaluate(trained, tmp_path, decoder):
    model = AutoModel.from_pretrained(trained, decoder=decoder)
    rows = [row for row in corpus(40, seed=3) if len(row["audio"]["array"]) <= 4 * RATE]
    arguments = TrainingArguments(tmp_path, remove_unused_columns=False, per_device_eval_batch_size=2, use_cpu=True)
    collator, metrics = hf_bsed.BsedCollator(model.config), hf_bsed.compute_metrics(model.config)
    trainer = Trainer(model, arguments, data_collator=collator, compute_metrics=metrics)
    found, expected = trainer.evaluate(rows), hf_bsed.evaluate(model, rows)
    assert expected["average_precision"] > 0.5
    for name in ("psds1", "collar_f1", "average_precision"):
        assert found[f"eval_{name}"] == pytest.approx(expected[name], abs=0.01)
    assert trainer.evaluate(corpus(16, seed=3))["eval_average_precision"] > 0.5  # of several windows


def trainer_of(model, folder, rows=None, **arguments):
    arguments = {"per_device_eval_batch_size": 3, "per_device_train_batch_size": 2, "max_steps": 1, **arguments}
    arguments = TrainingArguments(folder, remove_unused_columns=False, use_cpu=True, **arguments)
    collator, metrics = hf_bsed.BsedCollator(model.config), hf_bsed.compute_metrics(model.config)
    return Trainer(model, arguments, data_collator=collator, compute_metrics=metrics, train_dataset=rows)


def scores_of(trainer, rows):
    found = trainer.evaluate(rows)
    return [found[f"eval_{name}"] for name in ("loss", "psds1", "collar_f1", "average_precision")]


@pytest.fixture
def stored(tmp_path):
    """An untrained model whose scale is far from the raw one."""
    scale = {"epn": {"beep": 0.02, "buzz": 0.03}}
    model = tiny_model(thresholds=scale, score_pivots=scale, tagger_size=4, card={"license": "mit", "summary": "Old."})
    model.save_pretrained(tmp_path / "stored")
    return tmp_path / "stored"


def test_checkpoints_and_exports_report_what_the_trained_model_does(stored, tmp_path):
    model, rows = AutoModel.from_pretrained(stored), corpus(4)
    trainer_of(model, tmp_path, rows, learning_rate=1e-7).train()
    assert model.config.score_pivots == {"epn": {"beep": 0.02, "buzz": 0.03}}
    expected = hf_bsed.load(model)(rows[1]["audio"])
    assert expected
    export(model, tmp_path / "model.onnx")
    for saved in ("checkpoint-1", "model.onnx"):
        assert_same_events(hf_bsed.load(tmp_path / saved)(rows[1]["audio"]), expected, seconds=1e-3, score=1e-3)


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16])
def test_half_precision_moves_no_time_and_no_label(dtype):
    model = tiny_model(id2label={index: f"call {index}" for index in range(300)})
    rows = [
        {"audio": render([], 12), "events": [event("call 299", 9.013, 11.377)]},
        {"audio": render([], 1), "events": []},
    ]
    batch = hf_bsed.BsedCollator(model.config)(rows)
    cast = {name: value.to(dtype) if value.is_floating_point() else value for name, value in batch.items()}
    seconds = torch.tensor([[[299, 9.013, 11.377]], [[-100, 0, 0]]])
    assert model(**cast).loss == model(**{**cast, "labels": seconds}).loss
    assert model.to(dtype)(**cast).loss.isfinite()


def test_whole_seconds_are_seconds():
    model, audio = tiny_model(), torch.from_numpy(render([], 4))[None]
    assert (
        model(audio, labels=torch.tensor([[[1, 1, 3]]])).loss == model(audio, labels=torch.tensor([[[1, 1, 3.0]]])).loss
    )


@pytest.mark.filterwarnings("ignore:Label smoothing")
@pytest.mark.parametrize("settings", [{}, {"proposal_network": None, "decoder": "median"}])
def test_the_arguments_of_the_trainer_change_no_score(trained, tmp_path, settings):
    rows = corpus(7, seed=3)
    expected = scores_of(trainer_of(AutoModel.from_pretrained(trained, **settings), tmp_path), rows)
    assert expected[-1] > 0.5
    for options, arguments in [
        ({}, {"eval_do_concat_batches": False}),
        ({}, {"batch_eval_metrics": True}),
        ({}, {"label_smoothing_factor": 0.1}),
        ({"return_dict": False}, {}),
        ({"return_dict": False, "output_hidden_states": True}, {"eval_do_concat_batches": False}),
    ]:
        trainer = trainer_of(AutoModel.from_pretrained(trained, **settings, **options), tmp_path, rows, **arguments)
        assert scores_of(trainer, rows) == pytest.approx(expected)
        assert trainer.train().training_loss > 0


@pytest.mark.parametrize("as_lists", [False, True])
def test_a_class_label_gives_its_names(tmp_path, as_lists):
    import datasets

    fields = {
        "label": datasets.ClassLabel(names=["buzz", "beep"]),
        "start": datasets.Value("float64"),
        "end": datasets.Value("float64"),
    }
    cell, kind = [event(1, 0.5, 1.0), event(0, 1.0, 2.0)], datasets.List(fields)
    if as_lists:
        cell, kind = (
            {key: [e[key] for e in cell] for key in fields},
            {key: datasets.List(fields[key]) for key in fields},
        )
    row = {"audio": str(write_wav(tmp_path / "a.wav", render([], 2))), "events": cell}
    features = datasets.Features({"audio": datasets.Value("string"), "events": kind})
    data = datasets.Dataset.from_list([row], features)
    named = [event("beep", 0.5, 1), event("buzz", 1, 2)]

    config = tiny_model().config
    for rows in (data, data.with_format("numpy"), data.with_format("torch")):
        assert hf_bsed.BsedCollator(config)([rows[0]])["labels"][0, :, 0].tolist() == [1, 0]
        assert hf_bsed.BsedCollator(config, ["buzz", "beep"])([rows[0]])["labels"][0, :, 0].tolist() == [0, 1]
    with pytest.raises(hf_bsed.BsedError, match="label id 1 is outside 0 to 0"):
        hf_bsed.BsedCollator(config, ["buzz"])([data[0]])

    features = datasets.Features({**features, "absent": kind, "checked": datasets.Value("bool")})
    checks = datasets.Dataset.from_list([{**row, "absent": cell, "checked": True}], features)
    for source in (checks, checks.to_iterable_dataset()):
        (recording,) = recordings_of(source)
        assert recording.events == recording.absent == named
    assert list(hf_bsed.evaluate(tiny_model(), data)["per_class"]) == ["beep", "buzz"]
    many = datasets.concatenate_datasets([data] * 4)
    hf_bsed.train(many, tmp_path / "model", **TINY, steps=1, evaluations=1)
    assert hf_bsed.BsedConfig.from_pretrained(tmp_path / "model").labels == ["beep", "buzz"]


@pytest.mark.parametrize("way", ["own labels", "new labels", "pissa", "add_adapter", "never saved"])
def test_an_adapter_loads_as_the_model_that_was_trained(stored, tmp_path, way):
    peft = pytest.importorskip("peft")
    new = {"id2label": {0: "buzz", 1: "hum", 2: "beep"}, "ignore_mismatched_sizes": True} if way == "new labels" else {}
    base = tiny_model(tagger_size=4) if way == "never saved" else AutoModel.from_pretrained(stored, **new)
    start = "pissa" if way == "pissa" else True
    lora = peft.LoraConfig(
        r=2, target_modules=["hidden", "end_head"], modules_to_save=["start_head"], init_lora_weights=start
    )
    model = base if way == "add_adapter" else peft.get_peft_model(base, lora)
    if way == "add_adapter":
        model.add_adapter(lora)
    rows = corpus(4)
    trainer_of(model, tmp_path, rows, learning_rate=0.01, max_steps=2).train()
    audio, folder = rows[1]["audio"], tmp_path / "checkpoint-2"
    expected = hf_bsed.load(base)(audio, threshold=0.01)
    assert expected
    shutil.rmtree(stored)

    loaded = AutoModel.from_pretrained(folder)
    assert loaded.config.settings == base.config.settings
    assert "summary" not in (loaded.config.card or {})
    assert all(weight.requires_grad for weight in loaded.parameters())
    loaded.save_pretrained(tmp_path / "whole")
    piped = pipeline("sound-event-detection", model=str(folder))
    for detect in (hf_bsed.load(loaded), piped, hf_bsed.load(folder), hf_bsed.load(tmp_path / "whole")):
        assert_same_events(detect(audio, threshold=0.01), expected, seconds=1e-3, score=1e-4)


@pytest.mark.slow
def test_an_adapter_loads_from_the_hub(stored, tmp_path):
    pytest.importorskip("peft")
    code = """
import hf_bsed, huggingface_hub, peft, torch, transformers
base = transformers.AutoModel.from_pretrained("stored", num_labels=3, ignore_mismatched_sizes=True)
model = peft.get_peft_model(base, peft.LoraConfig(target_modules=["start_head"], init_lora_weights=False)).eval()
model.save_pretrained("adapter")
huggingface_hub.create_repo("me/adapter")
huggingface_hub.upload_folder(repo_id="me/adapter", folder_path="adapter")
audio = torch.randn(1, 16_000)
for loaded in hf_bsed.load("me/adapter"), transformers.pipeline("sound-event-detection", model="me/adapter"):
    torch.testing.assert_close(loaded.model(audio).presence, model(audio).presence)
"""
    with serve(Hub) as hub:
        python("-c", code, env=environment(hub, tmp_path), cwd=tmp_path)


def test_training_resumes_from_an_adapter(stored, tmp_path):
    peft = pytest.importorskip("peft")
    lora = peft.LoraConfig(target_modules=["start_head"])
    first, second = (peft.get_peft_model(AutoModel.from_pretrained(stored), lora) for _ in range(2))
    trainer_of(first, tmp_path, corpus(4), learning_rate=0.01).train()
    trainer_of(second, tmp_path, corpus(4), max_steps=2, learning_rate=0.01).train(resume_from_checkpoint=True)
    assert torch.equal(first.start_head.lora_A.default.weight, second.start_head.lora_A.default.weight)


@pytest.mark.slow
def test_the_page_runs(tmp_path):
    """A BEATs of one layer stands in the cache for the published one, and training is cut to two steps."""
    pytest.importorskip("peft")
    labels = {index: str(index) for index in range(447)}
    start = tiny_model(
        encoder="beats", encoder_options={"num_layers": 1}, window_length=None, id2label=labels, proposal_network=None
    )
    start.save_pretrained(tmp_path / "cache" / "audioset-beats")
    shutil.copy(write_corpus(tmp_path / "recordings", 8) / "2.wav", tmp_path / "street.wav")
    code = "\n".join(examples_of("trainer.md"))
    code = code.replace("num_train_epochs=10", "max_steps=2").replace("size=8", "size=2")
    code += """
import json
some = [detect("street.wav", threshold=0), *model.events(outputs, threshold=0)]
print(json.dumps([*some, trainer.state.log_history, model.is_gradient_checkpointing]))
"""
    with serve(Hub) as hub:
        env = {**environment(hub, tmp_path), "HF_BSED_CACHE": str(tmp_path / "cache")}
        output = python("-c", code, env=env, cwd=tmp_path)
    piped, direct, history, was_checkpointed = json.loads(output.splitlines()[-1])
    assert piped and was_checkpointed
    assert_same_events(piped, direct, score=1e-5)
    assert any("eval_psds1" in entry for entry in history)
    tuned = AutoModel.from_pretrained(tmp_path / "my-beats")
    assert tuned.config.labels == ["beep", "buzz"]
    before = start.encoder.state_dict()
    changed = {
        key.split(".")[-2] for key, value in tuned.encoder.state_dict().items() if not torch.equal(value, before[key])
    }
    assert changed == {"q_proj", "v_proj"}
