"""Converting published checkpoints, fetching named ones, and the round trip through the Hub."""

import hashlib
import io
import json
import shutil
from unittest.mock import MagicMock

import pytest
import torch
import yaml
from hub_stand_in import Hub, Quiet, environment, serve
from support import ROOT, TINY_FLAGS, assert_same_events, event, python, render, tiny_model, write_corpus, write_wav

import hf_bsed
from hf_bsed.core.paths import BACKUPS
from hf_bsed.core.settings import show_notice
from hf_bsed.loading import push
from hf_bsed.loading.cards import card_text
from hf_bsed.loading.export import export
from hf_bsed.loading.releases import RELEASES


@pytest.fixture(scope="module")
def published():
    """A narrow frame_mn with a strong head, under the keys of its authors' files."""
    encoder = tiny_model(encoder="frame_mn", encoder_options={"width": 0.2}, window_length=None).encoder
    state = {f"model.frame_mn.{key}": value for key, value in encoder.state_dict().items()}
    return {**state, "strong_head.weight": torch.randn(447, encoder.width), "strong_head.bias": torch.randn(447)}


def as_bytes(content):
    torch.save(content, buffer := io.BytesIO())
    return buffer.getvalue()


def test_strong_and_weak_files_convert(published, tmp_path, cli):
    for name, labels in (("mn_strong_1.pt", 447), ("mn_weak.pt", 1)):
        (tmp_path / name).write_bytes(as_bytes({"state_dict": published}))
        assert cli("convert", tmp_path / name, "--output", tmp_path / "m")[0] == 0
        pipe = hf_bsed.load(tmp_path / "m")
        assert (pipe.model.config.num_labels, pipe.model.config.decoder) == (labels, "median")
    with pytest.raises(hf_bsed.BsedError, match="needs a proposal network"):
        pipe(render([], 1), decoder="epn")


class RunsCode:
    def __reduce__(self):
        return print, ("code ran",)


def test_other_files_are_refused_by_name(published, tmp_path, cli):
    files = {
        "cut off": as_bytes(published)[:5000],
        "holds code": as_bytes({"x": RunsCode()}),
        "not a checkpoint of": as_bytes({"layer.weight": torch.zeros(1)}),
        "is missing": as_bytes(dict(list(published.items())[1:])),
        "tokenizer": as_bytes({"cfg": {"quant_n": 1024}, "model": {}}),
    }
    for cause, content in files.items():
        (tmp_path / "file.pt").write_bytes(content)
        status, output, errors = cli("convert", tmp_path / "file.pt", "--output", tmp_path / "m")
        assert (status, output) == (1, "")
        assert "file.pt" in errors
        assert cause in errors
    assert not (tmp_path / "m").exists()


@pytest.fixture
def releases(published, tmp_path, monkeypatch):
    """A server whose first answer breaks off halfway, and which has only mn06."""
    content = as_bytes(published)

    class Releases(Quiet):
        def do_GET(self):
            count = self.server.state[self.path] = self.server.state.get(self.path, 0) + 1
            if "mn06" not in self.path:
                return self.reply(b"", 404)
            self.reply(content if count > 1 else content[:1000], Content_Length=len(content))

    for name in ("audioset-mn06", "audioset-mn10"):
        monkeypatch.setitem(RELEASES, name, RELEASES[name]._replace(sha256=hashlib.sha256(content).hexdigest()))
    with serve(Releases) as server:
        monkeypatch.setenv("HF_BSED_RELEASE_URL", server.url)
        monkeypatch.setenv("HF_BSED_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr("huggingface_hub.is_offline_mode", lambda: False)
        yield server


@pytest.mark.parametrize("load", [hf_bsed.load, hf_bsed.Detector, hf_bsed.BsedForSoundEventDetection.from_pretrained])
def test_the_options_of_downloads_apply_to_a_named_model(load, releases, tmp_path):
    with pytest.raises(hf_bsed.BsedError, match="local_files_only"):
        load("audioset-mn06", local_files_only=True, cache_dir=tmp_path / "mine")
    assert not releases.state
    load("audioset-mn06", cache_dir=tmp_path / "mine")
    load("audioset-mn06", cache_dir=tmp_path / "mine", local_files_only=True)
    assert (tmp_path / "mine/audioset-mn06/config.json").exists()
    assert not (tmp_path / "cache/audioset-mn06").exists()


def test_a_named_model_is_fetched_with_retry_and_converted_once(releases, tmp_path, cli):
    show_notice.cache_clear()
    audio = write_wav(tmp_path / "a.wav", render([], 1))
    status, _, errors = cli("detect", audio, "--model", "audioset-mn06")
    assert status == 0
    assert "MIT licence" in errors
    assert hf_bsed.load("audioset-mn06").model.config.num_labels == 447
    assert releases.state == {"/frame_mn06_strong_1.pt": 2}
    assert not list((tmp_path / "cache").glob("*.pt*"))


def test_a_failed_download_says_what_to_fetch_by_hand(releases, published, tmp_path):
    with pytest.raises(hf_bsed.BsedError, match=f"{releases.url}/frame_mn10_strong_1.pt.*by hand"):
        hf_bsed.load("audioset-mn10")
    (tmp_path / "cache" / "frame_mn10_strong_1.pt").write_bytes(as_bytes(published))
    assert hf_bsed.load("audioset-mn10").model.config.num_labels == 447
    with pytest.raises(hf_bsed.BsedError, match="audioset-beats"):
        hf_bsed.load("audioset-beat")


@pytest.mark.slow
def test_a_pushed_model_gives_the_same_events_in_fresh_processes(trained, detect, tmp_path):
    audio = write_wav(tmp_path / "a.wav", render([event("beep", 1, 2)], 5))
    script = (
        "import json, sys; {}; from transformers import pipeline;"
        "print(json.dumps(pipeline('sound-event-detection', model='me/tones', {})(sys.argv[1])))"
    )
    with serve(Hub) as hub:
        python("-m", "hf_bsed", "push", trained, "me/tones", env=environment(hub, tmp_path))
        (files,) = hub.state["me/tones"]
        assert {"model.safetensors", "config.json", "preprocessor_config.json", "README.md"} <= files.keys()
        assert b"me/tones" in files["README.md"]
        for index, parts in enumerate([("pass", "trust_remote_code=True"), ("import hf_bsed", "")]):
            output = python("-c", script.format(*parts), audio, env=environment(hub, tmp_path / str(index)))
            assert_same_events(json.loads(output), detect(audio), score=1e-6)


@pytest.mark.slow
def test_training_pushes_as_it_goes_and_one_script_publishes_named_models(releases, tmp_path):
    hf_bsed.model_folder("audioset-mn06")
    flags = [*TINY_FLAGS, "--steps=4", "--set=evaluations=2", "--push-to-hub=me/run", "--output", tmp_path / "m"]
    with serve(Hub) as hub:
        env = environment(hub, tmp_path)
        python("-m", "hf_bsed", "train", write_corpus(tmp_path / "data", 12), *flags, env=env)
        python(ROOT / "scripts" / "publish_models.py", "me", "--only", "audioset-mn06", env=env)
    early, final = hub.state["me/run"]
    assert early["model.safetensors"] != final["model.safetensors"]
    assert b"model-index" in final["README.md"]
    assert b"authors' claim" in hub.state["me/bsed-audioset-mn06"][0]["README.md"]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("audioset-beats", None, "SHA-256"),
        ("audioset-beats", b"\n<!DOCTYPE html><title>Log in</title>", "a web page"),
        ("audioset-beats-weak", None, "bytes"),
    ],
)
def test_another_file_under_a_published_name_is_refused(releases, published, tmp_path, name, content, cause):
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache" / RELEASES[name].file).write_bytes(content or as_bytes(published))
    with pytest.raises(hf_bsed.BsedError, match=f"not the published file.*{cause}"):
        hf_bsed.load(name)
    assert not (tmp_path / "cache" / name).exists()


@pytest.mark.parametrize(("flags", "is_private"), [([], True), (["--private"], True), (["--public"], False)])
def test_a_new_repository_is_private_unless_asked(trained, cli, monkeypatch, flags, is_private):
    monkeypatch.setattr(push, "HfApi", api := MagicMock())
    api().create_repo.return_value.repo_id = "me/tones"
    assert cli("push", trained, "me/tones", *flags)[0] == 0
    assert api().create_repo.call_args.kwargs["private"] is is_private
    tiny_model().push_to_hub("me/tones")
    assert api().create_repo.call_args.kwargs["private"] is True


def test_a_torch_without_the_tracing_exporter_is_named(monkeypatch):
    monkeypatch.setattr(torch.onnx, "export", lambda model, arguments, file: None)
    with pytest.raises(hf_bsed.BsedError, match="torch<2.14"):
        export(tiny_model())


def test_pushing_to_a_new_branch_creates_it(monkeypatch):
    monkeypatch.setattr(push, "HfApi", api := MagicMock())
    api().create_repo.return_value.repo_id = "me/tones"
    tiny_model().push_to_hub("me/tones", revision="v2")
    calls = [(name, options.get("branch") or options.get("revision")) for name, _, options in api().method_calls]
    assert calls == [("create_repo", None), ("create_branch", "v2"), ("upload_folder", "v2")]


def test_converting_moves_an_earlier_model_aside(published, trained, tmp_path, cli):
    (tmp_path / "mn.pt").write_bytes(as_bytes(published))
    assert cli("convert", tmp_path / "mn.pt", "--output", shutil.copytree(trained, tmp_path / "m"))[0] == 0
    (backup,) = (tmp_path / "m" / BACKUPS).iterdir()
    assert all((backup / path.name).read_bytes() == path.read_bytes() for path in trained.iterdir())


def test_a_card_has_results_and_keeps_labels_as_text(trained):
    config = hf_bsed.BsedConfig.from_pretrained(trained)
    config.id2label.update({0: "<script>|[a](b)", 1: "{{ 7*7 }}\n---"})
    _, header, body = card_text(config.settings, "me/x").split("---\n", 2)
    metrics = yaml.safe_load(header)["model-index"][0]["results"][0]["metrics"]
    assert metrics[0]["value"] == config.card["results"][0]["psds1"]
    assert r"&lt;script&gt;\|\[a\](b); {{ 7\*7 }} ---" in body


def test_short_names_work_in_our_calls_and_through_their_folder(releases):
    from transformers import AutoModel, pipeline

    assert hf_bsed.BsedForSoundEventDetection.from_pretrained("audioset-mn06").config.num_labels == 447
    assert hf_bsed.BsedConfig.from_pretrained("calls").labels == ["Call"]
    assert hf_bsed.BsedFeatureExtractor.from_pretrained("default").sampling_rate == 16_000
    folder = hf_bsed.model_folder("audioset-mn06")
    assert AutoModel.from_pretrained(folder).config.num_labels == 447
    assert len(pipeline("sound-event-detection", model=folder).frames(render([], 1)).labels) == 447
    assert (
        hf_bsed.BsedConfig.from_pretrained(hf_bsed.model_folder("birdnet")).second_stage["classifier"]["name"]
        == "birdnet"
    )
