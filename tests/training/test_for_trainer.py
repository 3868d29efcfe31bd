"""`transformers.Trainer`: the collator, the metrics, and the manual's page."""

import json
import shutil

import numpy as np
import pytest
import torch
from hub_stand_in import Hub, environment, serve
from support import (
    RATE,
    assert_same_events,
    corpus,
    event,
    examples_of,
    python,
    render,
    tiny_model,
    write_corpus,
    write_wav,
)
from transformers import AutoModel, Trainer, TrainingArguments

import hf_bsed
from hf_bsed.audio.wav import encode_wav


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
    assert batch["labels"][0, 0].tolist() == [1, 0.5, 1]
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
