"""Learning from tags, examples, checks and unlabelled audio, and fitting a run to the clock."""

import json
import logging
import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from support import (
    RATE,
    TINY,
    TINY_FLAGS,
    TRANSFORMER,
    WAV2VEC2,
    WHISPER,
    corpus,
    event,
    machines,
    render,
    write_corpus,
    write_wav,
)
from transformers import AutoConfig, AutoModel

import hf_bsed
from hf_bsed.core.timing import Timing
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.labels.scores import FrameScores
from hf_bsed.training import run, schedule
from hf_bsed.training.labelled import Labelled
from hf_bsed.training.loop import Loop
from hf_bsed.training.sampling.example import Example
from hf_bsed.training.sampling.knowledge import Knowledge
from hf_bsed.training.sampling.pasting import Paster
from hf_bsed.training.store import AudioStore

QUICK = {**TINY, "learning_rate": 1e-2, "evaluations": 1}


def tagged(rows):
    return [{**row, "events": None, "tags": [e["label"] for e in row["events"]]} for row in rows]


def stop_at(monkeypatch, step):
    save = Loop._save

    def stopping(self):
        save(self)
        if self.progress.step == step:
            monkeypatch.setattr(Loop, "_save", save)
            raise KeyboardInterrupt

    monkeypatch.setattr(Loop, "_save", stopping)
    return pytest.raises(KeyboardInterrupt)


def test_what_each_kind_of_source_says():
    rows = [
        {"audio": "events", "events": [event("a", 0, 1)], "tags": None},
        {"audio": "tags", "events": None, "tags": ["a"]},
        {"audio": "checks", "events": [], "absent": [event("b", 1, 2)], "checked": True},
    ]
    events, tags, checks = map(Labelled, recordings_of(rows))
    knowledge, times, nan = Knowledge(["a", "b"]), np.array([0.5, 1.5]), np.nan
    assert knowledge.prior(events, times) is None
    np.testing.assert_equal(knowledge.prior(tags, times), [[nan, 0], [nan, 0]])
    assert knowledge.prior(replace(tags, tags_are_timed=True), times) is None
    np.testing.assert_equal(knowledge.prior(checks, times), [[nan, nan], [nan, 0]])
    taught = replace(checks, teacher_scores=FrameScores(np.array([[nan, 0.75]]), np.array([0, 2.0]), ["a", "b"]))
    np.testing.assert_equal(knowledge.prior(taught, times), [[nan, 0.75], [nan, 0]])


def test_boundaries_come_out_of_tags_alone(tmp_path):
    model = hf_bsed.train(tagged(corpus(120)), tmp_path, **QUICK, steps=400)
    assert model.config.card["results"][0]["tag_average_precision"] > 0.95
    assert model.config.thresholds
    assert hf_bsed.evaluate(tmp_path, corpus(20, seed=1))["average_precision"] > 0.6
    assert hf_bsed.evaluate(tmp_path, tagged(corpus(20, seed=1)))["tag_f1"] > 0.9


def test_tags_of_a_hum_teach_the_hum_and_not_the_bursts_beside_it(tmp_path):
    model = hf_bsed.train(tagged(machines(40)), tmp_path, **{**QUICK, "window_length": None}, steps=150)
    assert model.config.card["settings"]["short_labels"] == []
    report = hf_bsed.evaluate(tmp_path, machines(10, seed=1))
    assert report["segment_f1"] > 0.85
    assert report["average_precision"] > 0.7


def test_tags_of_short_calls_teach_each_call(tmp_path):
    def calls(count, seed):
        rng = np.random.default_rng(seed)
        for index in range(count):
            starts = np.arange(3) + rng.uniform(0.1, 0.7, 3)
            events = [event(("beep", "buzz")[index % 2], start, start + 0.15) for start in starts]
            yield {"audio": {"array": render(events, 4, seed=index), "sampling_rate": RATE}, "events": events}

    model = hf_bsed.train(tagged(calls(30, 0)), tmp_path, **QUICK, steps=120)
    assert model.config.card["settings"]["short_labels"] == ["beep", "buzz"]
    assert hf_bsed.evaluate(tmp_path, list(calls(10, 1)))["average_precision"] > 0.9


def test_a_run_that_stops_in_its_second_pass_resumes_exactly(tmp_path, monkeypatch):
    rows, settings = tagged(machines(8)), {**TINY, "steps": 10, "save_steps": 6, "evaluations": 1}
    whole = hf_bsed.train(rows, tmp_path / "whole", **settings)
    with stop_at(monkeypatch, 6):
        hf_bsed.train(rows, tmp_path / "stopped", **settings)
    assert torch.load(tmp_path / "stopped/checkpoint.pt", weights_only=True)["progress"]["first_pass_weights"]
    resumed = hf_bsed.train(rows, tmp_path / "stopped", **settings)
    torch.testing.assert_close(resumed.state_dict(), whole.state_dict(), atol=0, rtol=0)


def test_five_examples_give_a_detector_with_thresholds(tmp_path):
    beeps, buzzes = (
        [{**row, "events": own[-1:]} for row in corpus(40) if (own := [e for e in row["events"] if e["label"] == k])]
        for k in ("beep", "buzz")
    )
    examples = beeps[:5] + buzzes[7:12]
    for number in range(6):
        write_wav(tmp_path / "more" / f"{number}.wav", render([], 4, seed=number))
    model = hf_bsed.train(examples, tmp_path / "m", **QUICK, steps=200, examples=True, unlabelled=tmp_path / "more")
    assert model.config.thresholds["epn"].keys() == {"beep", "buzz"}
    assert hf_bsed.evaluate(tmp_path / "m", corpus(20, seed=1))["segment_f1"] > 0.7


def test_a_new_label_leaves_the_others_exactly_as_they_were(trained, detect, tmp_path, caplog):
    rows = [
        {**row, "events": [{**e, "label": "a"} for e in row["events"] if e["label"] == "beep"]} for row in corpus(30)
    ]
    hf_bsed.train(rows, tmp_path / "kept", start_from=trained, keep_labels=True, steps=80, batch_size=8, evaluations=1)
    kept, audio = hf_bsed.load(tmp_path / "kept"), render([event("beep", 1, 2), event("buzz", 2, 3)], 4)
    assert kept.model.config.labels == ["beep", "buzz", "a"]
    assert "drops" not in caplog.text
    assert kept(audio, labels=["beep", "buzz"]) == [pytest.approx(e, abs=1e-5) for e in detect(audio)]
    assert [round(e["start"]) for e in kept(audio, labels="a")] == [1]
    mine, (branch,) = kept.model.encoder, kept.model.encoder.branches
    assert not torch.equal(mine.widen.weight, branch.widen.weight)
    assert not torch.equal(kept.model.proposals.output.weight, kept.model.proposals.branches[0].output.weight)
    other = [{**row, "events": [{**e, "label": "b"} for e in row["events"]]} for row in rows]
    for frozen, count in (False, 2), (True, 1):
        start = {"start_from": tmp_path / "kept", "keep_labels": True, "freeze_encoder": frozen}
        again = hf_bsed.train(other, tmp_path / str(count), **start, steps=3, batch_size=4, evaluations=1)
        assert len(again.encoder.branches) == count
        assert again.config.proposal_branches == [2, 3]
        found = hf_bsed.load(again)(audio, labels=kept.model.config.labels)
        assert found == [pytest.approx(e, abs=1e-5) for e in kept(audio)]
    dropped = hf_bsed.train(rows, tmp_path / "dropped", start_from=tmp_path / "kept", steps=1)
    assert "drops 2 labels" in caplog.text
    assert not dropped.config.proposal_branches


def test_a_pasted_false_alarm_says_nothing_of_other_labels():
    audio = {"array": render([event("buzz", 1, 1.5)], 4), "sampling_rate": RATE}
    rows = [{"audio": audio, "events": [], "absent": [event("beep", 1, 1.5)], "checked": True}]
    store, timing = AudioStore(recordings_of(rows), RATE), Timing(RATE, 4.0, 0.04)
    paster, quiet = (
        Paster(store, [Labelled(*store.recordings)], timing, 0, {"beep": 0, "buzz": 1}),
        np.zeros(4 * RATE, np.float32),
    )
    pasted = paster.paste(Example(quiet, []), np.random.default_rng(1))
    sounds = pasted.samples.reshape(timing.num_frames, -1).any(1)
    assert sounds.any()
    assert not pasted.events
    assert (pasted.prior[:, 0] == 0).all()
    assert (np.isnan(pasted.prior[:, 1]) == sounds).mean() > 0.95
    assert np.isnan(pasted.prior[sounds, 1]).all()


def test_false_alarms_alone_mend_a_label(trained, detect, tmp_path):
    time = np.arange(4 * RATE) / RATE
    tones = (0.2 * np.sin(2 * np.pi * f * time) * (time // 1 == 1) + render([], 4) for f in range(400, 600, 20))
    hum = next(tone for tone in tones if detect.frames(tone).presence[30:45, 0].mean() > 0.5)
    real = render([event("beep", 1, 2)], 4)
    rows = [{"audio": hum, "events": [], "absent": [event("beep", 1, 2)], "checked": True}]
    rows += [{"audio": real, "events": [], "checked": True}]
    rows = [{**row, "audio": {"array": row["audio"], "sampling_rate": RATE}} for row in rows]
    with pytest.raises(hf_bsed.BsedError, match="--keep-labels"):
        hf_bsed.train(rows, tmp_path, **TINY)
    hf_bsed.train(rows, tmp_path, start_from=trained, keep_labels=True, steps=100, batch_size=4)
    before, after = (pipe.frames(hum).presence[30:45, 0].mean() for pipe in (detect, hf_bsed.load(tmp_path)))
    assert after < 0.5 < before
    assert [e["label"] for e in hf_bsed.load(tmp_path)(real)] == ["beep"]


@pytest.fixture
def desed(tmp_path):
    """DESED's three kinds of table: strong, weak and unlabelled."""
    rows = corpus(18)
    for number, row in enumerate(rows):
        write_wav(tmp_path / ("audio" if number < 14 else "unlabelled") / row["filename"], row["audio"]["array"])
    hf_bsed.write_labels({row["filename"]: row["events"] for row in rows[:4]}, tmp_path / "strong.tsv")
    weak = "".join(f"{r['filename']}\t{','.join(sorted({e['label'] for e in r['events']}))}\n" for r in rows[3:14])
    (tmp_path / "weak.tsv").write_text("filename\tevent_labels\n" + weak)
    return [
        "train",
        tmp_path / "strong.tsv",
        tmp_path / "weak.tsv",
        "--unlabelled",
        tmp_path / "unlabelled",
        *TINY_FLAGS,
    ]


def test_three_kinds_train_together_and_resume_exactly(desed, tmp_path, cli, monkeypatch):
    flags = [*desed, "--steps=10", "--set=save_steps=4", "--set=evaluations=1", "--set=mix_probability=0.5"]
    status, _, errors = cli(*flags, "--output", tmp_path / "whole")
    assert status == 0
    assert "14 recordings (4 with events, 10 with tags)" in errors
    assert "4 unlabelled recordings are not used" in errors
    stop_at(monkeypatch, 4)
    assert [cli(*flags, "--output", tmp_path / "stopped")[0] for _ in range(2)] == [130, 0]
    assert len({(tmp_path / name / "model.safetensors").read_bytes() for name in ("whole", "stopped")}) == 1
    assert "model-labelled" in (tmp_path / "whole" / "README.md").read_text()


def test_contradictions_and_missing_files_are_named(desed, tmp_path, cli):
    (tmp_path / "weak.tsv").write_text("filename\tevent_labels\n1.wav\twren\ngone.wav\tbeep\n")
    status, _, errors = cli(*desed, "--output", tmp_path / "m")
    assert status == 1
    assert "1.wav: two sources contradict" in errors
    assert "gone.wav" in errors


def test_any_models_frame_scores_can_teach(desed, trained, tmp_path, cli, monkeypatch):
    cli("detect", tmp_path / "unlabelled", "--model", trained, "--scores", tmp_path / "scores")
    taught, fill_in = [], run.fill_in

    def spy(*arguments):
        labelled = fill_in(*arguments)
        taught.append([item.teacher_scores.scores for item in labelled if item.teacher_scores])
        return labelled

    monkeypatch.setattr(run, "fill_in", spy)
    for teacher in (tmp_path / "scores", trained):
        assert cli(*desed[:2], *desed[3:], "--steps=2", f"--set=teacher={teacher}", "--output", tmp_path / "m")[0] == 0
    assert len(taught[0]) == 4
    assert max(scores.max() for scores in taught[0]) > 0.9
    for from_tables, from_model in zip(*taught, strict=True):
        np.testing.assert_allclose(from_tables, from_model, atol=0.021)


def test_given_validation_labels_replace_the_split(tmp_path, cli):
    training, validation = write_corpus(tmp_path / "a", 10), write_corpus(tmp_path / "b", 3)
    errors = cli("train", training, "--validation", validation, *TINY_FLAGS, "--steps=1", "--output", tmp_path / "m")[2]
    assert "Training on 10 recordings, validating on 3." in errors
    assert json.loads((tmp_path / "m" / "config.json").read_text())["card"]["results"][0]["recordings"] == 3


def test_a_replaced_recording_is_noticed_and_a_stopped_run_can_be_finished(tmp_path, monkeypatch):
    folder, settings = write_corpus(tmp_path / "data", 8), {**TINY, "steps": 50, "save_steps": 2}
    with stop_at(monkeypatch, 2):
        hf_bsed.train(folder, tmp_path / "m", **settings)
    moved = shutil.copytree(folder, tmp_path / "moved")
    write_wav(folder / "3.wav", render([], 8, seed=99))
    with pytest.raises(hf_bsed.BsedError, match="other audio in 3.wav"):
        hf_bsed.train(folder, tmp_path / "m", **settings)
    assert hf_bsed.train(moved, tmp_path / "m", **settings, finish=True).config.card["settings"]["steps"] == 2


def test_minutes_fit_the_schedule_and_a_resumed_run_gets_the_rest(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "hf_bsed")
    clock, step, rates = [0.0], Loop._step, []
    monkeypatch.setattr(schedule.Schedule, "elapsed", lambda self: clock[0] + start(self))

    def start(own):
        return vars(own).setdefault("start", own.progress.seconds - clock[0])

    def timed(self, *arguments):
        clock[0] += 10
        rates.append(arguments[-1])
        return step(self, *arguments)

    monkeypatch.setattr(Loop, "_step", timed)
    with stop_at(monkeypatch, 10):
        hf_bsed.train(corpus(8), tmp_path, **TINY, minutes=5, save_steps=10)
    clock[0] += 1000
    hf_bsed.train(corpus(8), tmp_path, **TINY, minutes=5, save_steps=10)
    assert len(rates) in (28, 29)
    assert rates[0] < 0.1 > rates[-1]
    assert max(rates) > 0.95
    assert "will take about" in caplog.text
    assert "left" in caplog.text


@pytest.mark.parametrize(
    ("kind", "sizes"),
    [
        *((kind, WAV2VEC2) for kind in ("wav2vec2", "hubert", "wavlm")),
        ("audio-spectrogram-transformer", TRANSFORMER),
        ("whisper", {**WHISPER, "decoder_layers": 1, "decoder_attention_heads": 2, "decoder_ffn_dim": 8}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_training_starts_from_a_transformers_encoder(kind, sizes, tmp_path):
    original = AutoModel.from_config(AutoConfig.for_model(kind, **sizes))
    original.save_pretrained(tmp_path / "base")
    hf_bsed.train(corpus(4), tmp_path / "m", start_from=tmp_path / "base", steps=2, batch_size=2)
    shutil.rmtree(tmp_path / "base")
    pipe, source = hf_bsed.load(tmp_path / "m"), original.encoder if kind == "whisper" else original
    assert torch.equal(*(list(own.parameters())[-3] for own in (pipe.model.encoder, source)))
    assert pipe.frames(render([], 3)).presence.shape == (75, 2)
    assert str(tmp_path) not in pipe.model.config.to_json_string().replace(str(tmp_path / "m"), "")
