"""Audio, pictures, uploads and thresholds as they are served, and who is refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import RATE, assert_same_events, encode, event, render, write_wav

from hf_bsed.audio.sources import read_audio
from hf_bsed.audio.wav import encode_wav
from hf_bsed.core.bundled import EXAMPLE
from hf_bsed.detection.detector import Detector
from hf_bsed.web import routes, sound, tiles
from hf_bsed.web.catalogue import Catalogue
from hf_bsed.web.demo import Demo

SAMPLES = render([event("beep", 1, 2), event("buzz", 5, 9)], 11)


@pytest.fixture
def demo(stack, connect, tones):
    def begin(detector=None, **options):
        workspace = stack.enter_context(Demo(detector or tones(), **options))
        return workspace, connect(routes.demo_app(workspace))

    return begin


def upload(client, data, name="a.wav"):
    id = client.post("/api/upload", params={"name": name}, content=data).json()["id"]
    client.until(lambda: (state := client.call("progress", recording=id))["analysed"] or state["problem"])
    return id


@pytest.mark.parametrize("form", [("wav", "pcm_u8"), ("wav", "pcm_s24le"), ("flac", "flac"), ("mp4", "aac")])
def test_excerpts_and_tiles_are_those_of_the_recording(form, demo):
    data, (_, client) = encode(SAMPLES, RATE, *form, video=form[0] == "mp4"), demo()
    id, whole = upload(client, data, f"a.{form[0]}"), read_audio(data, RATE)
    assert client.call("recording", recording=id)["duration"] == pytest.approx(11, abs=0.1)
    excerpt = read_audio(client.ask("audio", recording=id, start=8.5, end=12).content, RATE)
    np.testing.assert_allclose(excerpt, np.pad(whole, (0, RATE))[int(8.5 * RATE) : 12 * RATE], atol=1e-4)
    for level in (1, 6, 12):
        index, column = divmod(int(1.5 * RATE) >> level, tiles.COLUMNS)
        tile = np.frombuffer(client.ask("tile", recording=id, level=level, index=index).content, np.uint8)
        height = 1 - tile.reshape(tiles.ROWS, -1)[:, column].argmax() / tiles.ROWS
        assert 700 * np.expm1(height * np.log1p(RATE / 1400)) == pytest.approx(600, abs=50)


def test_a_jump_into_a_flac_file_is_exact(tmp_path):
    (path := tmp_path / "a.flac").write_bytes(encode(SAMPLES, RATE, "flac", "flac"))
    padded = np.pad(read_audio(path, RATE), 2 * RATE)

    @given(st.integers(-RATE, 12 * RATE), st.integers(1, RATE))
    def holds(first, count):
        np.testing.assert_array_equal(
            sound._flac_span(path, RATE, first, first + count), padded[first + 2 * RATE :][:count]
        )

    holds()
    path.write_bytes(path.read_bytes()[:50_000])
    assert sound._flac_span(path, RATE, 9 * RATE, 10 * RATE) is None


def test_only_a_few_recordings_stay_open(folder, monkeypatch):
    monkeypatch.setattr(sound, "_MAX_OPEN", 3)
    catalogue = Catalogue.of_folder(folder)
    sounds = sound.Sounds(catalogue)
    opened = [sounds.get(recording) for recording in catalogue.recordings.values()]
    assert [own.is_dropped for own in opened] == [True] * 5 + [False] * 3


@pytest.mark.parametrize("decoder", ["csebb", "median"])
def test_a_threshold_gives_what_detect_gives_without_running_the_model_again(decoder, demo, tones):
    data, detector = encode_wav(SAMPLES * np.linspace(1, 0.2, len(SAMPLES), dtype=np.float32), RATE), tones(decoder)
    workspace, client = demo(detector)
    id, windows = upload(client, data), detector.backend.windows
    workspace.analysis.thresholds = {"beep": 0.4, "buzz": 0.4}  # as after saving
    for value in (0.1, 0.4, 0.6):
        found = client.call("items", recording=id, thresholds={"beep": value, "buzz": value})
        assert_same_events(found, next(tones(decoder).with_options(threshold=value).detect([data])).events)
    assert detector.backend.windows == windows


def test_the_bundled_model_shows_what_detect_reports(demo):
    detector = Detector()
    _, client = demo(detector)
    id = upload(client, EXAMPLE.read_bytes(), "example.flac")
    assert_same_events(client.call("items", recording=id), next(detector.detect([EXAMPLE])).events, score=1e-6)


def test_uploads_are_bounded_named_and_removed(demo):
    workspace, client = demo(max_upload=1_000_000)
    response = client.post("/api/upload?name=big.wav", content=bytes(1_000_001))
    assert response.status_code == 413
    assert "big.wav: it is larger than the limit of 1 MB" in response.text
    bad = upload(client, b"no audio", "../bad.mp3")
    message = client.refusal("export", recording=bad, format="tsv")
    assert message.startswith("bad.mp3: ")
    assert str(workspace.catalogue.folder) not in message
    good = upload(client, encode_wav(SAMPLES, RATE), "é.wav")
    response = client.ask("export", recording=good, format="csv", labels=["buzz"])
    assert response.headers["content-disposition"].endswith("%C3%A9.csv")
    assert "beep" not in response.text
    assert good not in str(client.call("status"))
    assert client.ask("recordings").status_code == 404
    for id in (bad, good):
        client.post(f"/api/remove?recording={id}")
    assert not [path for path in workspace.catalogue.folder.rglob("*") if path.is_file()]
    assert "Open it again" in client.refusal("items", recording=good)


def test_a_small_upload_that_plays_too_long_is_refused(demo):
    _, client = demo(max_duration=5)
    id = upload(client, encode(SAMPLES, RATE, "ogg", "libopus"), "long.ogg")
    assert "longer than the limit of 5 s" in client.call("progress", recording=id)["problem"]
    assert "longer than the limit of 5 s" in client.refusal("audio", recording=id, start=9, end=10)


def test_nothing_outside_the_folder_is_served(reviewing, connect, folder):
    outside = write_wav(folder.parent / "private.wav", SAMPLES)
    (folder / "link.wav").symlink_to(outside)
    client = connect(routes.review_app(reviewing()))
    client.call("recording", recording=client.ids["0.wav"])
    (folder / "0.wav").unlink()
    (folder / "0.wav").symlink_to(outside)
    for id in (client.ids["link.wav"], client.ids["0.wav"], "../private.wav", str(outside)):
        assert client.refusal("audio", recording=id, end=1)
    assert {client.get(path).status_code for path in ("/static/%2e%2e/routes.py", "/1.wav", "/checks.tsv")} == {404}


@pytest.mark.parametrize(
    "headers",
    [{"origin": "http://127.0.0.1:1"}, {"origin": "null"}, {"host": "other.test"}, {"sec-fetch-site": "cross-site"}],
)
def test_other_sites_are_refused(headers, client, folder):
    message = {"recording": client.ids["0.wav"], "add": [{"label": "[labelled]", "start": 0, "end": 1}]}
    assert client.post("/api/check", json=message, headers=headers).status_code == 403
    assert not (folder / "checks.tsv").exists()
    assert "default-src 'none'" in client.get("/").headers["content-security-policy"]


def test_a_proxy_that_changes_the_host_is_served(client):
    headers = {"origin": "https://review.test", "sec-fetch-site": "same-origin"}
    assert client.post("/api/status", json={}, headers=headers).status_code == 200


def test_a_token_is_asked_for_once(reviewing, connect):
    client = connect(routes.review_app(reviewing(), "secret"), "http://lab.test:7860")
    assert {client.get(path).status_code for path in ("/", "/?token=é", "/static/review.js")} == {401}
    assert "token" in client.refusal("status")
    assert client.get("/?token=secret").url == "http://lab.test:7860/"
    assert client.call("status")
