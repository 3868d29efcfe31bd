import shutil
import sys
import threading
import time
from contextlib import ExitStack

import numpy as np
import pytest
from starlette.testclient import TestClient
from support import RATE, event, render, write_wav
from tiny_classifiers import calls, onnx_classifier

from hf_bsed.core.settings import Settings
from hf_bsed.detection.detector import Detector
from hf_bsed.web import model_list, retraining, review, routes, serving

TRUTH = [event("beep", 0.6, 1.4), event("buzz", 2.0, 2.8), event("beep", 4.0, 4.6)]


class Tones:
    """Stands in for a network: a label's score is the level of its pitch. It counts the windows that it is given."""

    batch_size = 4

    def __init__(self, decoder="csebb"):
        self.settings = Settings(id2label={0: "beep", 1: "buzz"}, window_length=4.0, decoder=decoder)
        self.windows = 0

    def identity(self):
        return "tones"

    def run(self, windows):
        self.windows += len(windows)
        frames = [np.pad(window, (0, -len(window) % 640)).reshape(-1, 640) for window in windows]
        levels = [np.abs(np.fft.rfft(own))[:, [600 * 640 // RATE, 2100 * 640 // RATE]] / 72 for own in frames]
        return [{"presence": own.clip(0, 1).astype(np.float32)} for own in levels]


def until(condition):
    for _ in range(3000):
        if value := condition():
            return value
        time.sleep(0.02)
    raise TimeoutError


class Client(TestClient):
    until = staticmethod(until)

    def ask(self, name, **message):
        def answered():
            response = self.post(f"/api/{name}", json=message)
            return response.status_code != 202 and [response]

        return until(answered)[0]

    def call(self, name, **message):
        response = self.ask(name, **message)
        assert response.status_code == 200, response.text
        return response.json()

    def refusal(self, name, **message):
        response = self.ask(name, **message)
        assert 400 <= response.status_code < 500, response.text
        return response.json()["error"]

    def undo(self, change):
        return self.call("check", add=change["removed"], remove=change["added"])

    @property
    def ids(self):
        return {name: id for id, name, _ in self.call("recordings")}


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def tones():
    return lambda decoder="csebb": Detector(Tones(decoder))


@pytest.fixture
def connect(stack):
    return lambda app, address="http://127.0.0.1:7860": stack.enter_context(Client(app, address))


@pytest.fixture
def folder(tmp_path):
    """Eight recordings of the same sounds, ever quieter, so that their scores fall from 0.89 to 0.58."""
    for index in range(8):
        write_wav(tmp_path / "sounds" / f"{index}.wav", render(TRUTH, 6, seed=index) * (1 - index / 20))
    return tmp_path / "sounds"


@pytest.fixture
def reviewing(folder, stack, tones, monkeypatch):
    """Opens a review of `folder`, with `Tones` for every model, and waits until it has read everything."""
    monkeypatch.setattr(model_list, "Detector", lambda name, **options: tones())

    def begin(**options):
        workspace = stack.enter_context(review.Review(folder, **options))
        workspace.loading.join()
        until(lambda: not (workspace.analysis and workspace.analysis.remaining))
        return workspace

    return begin


@pytest.fixture
def client(reviewing, connect):
    return connect(routes.review_app(reviewing()))


@pytest.fixture
def child(monkeypatch):
    """Replaces training by a Python program. Returns the list of the commands, each with its table of checks."""

    def replace(program="print('Step 1 of 1')"):
        commands = []

        def command(checks, *rest):
            commands.append((real(checks, *rest), checks.read_text()))
            (rest[2] / "config.json").write_text("{}")
            return [sys.executable, "-u", "-c", program]

        monkeypatch.setattr(retraining, "command", command)
        return commands

    real = retraining.command
    return replace


@pytest.fixture
def field(tmp_path):
    """Sixteen recordings of generated calls, with their true events, and a classifier that knows two of three kinds."""
    rows = calls(16)
    for row in rows:
        write_wav(tmp_path / "field" / row["filename"], row["audio"]["array"], row["audio"]["sampling_rate"])
    truth = {row["filename"]: row["events"] for row in rows}
    return tmp_path / "field", truth, str(onnx_classifier(tmp_path / "pipers.onnx"))


@pytest.fixture
def survey(tmp_path):
    """Two sites of four recordings. Their songs are in `songs.tsv` beside them; the three best are in one recording."""
    songs = [
        (f"east/{i}.wav", 2 * j, "Parus major_Great Tit", 0.99 - i / 10 - j / 100) for i in range(4) for j in range(3)
    ]
    songs += [("west/0.wav", 1, "Parus major_Great Tit", 0.6), ("east/3.wav", 0.5, "Siren_Siren", 0.55)]
    songs += [("west/1.wav", 1, "Strix aluco_Tawny Owl", 0.9), ("west/1.wav", 3, "Strix aluco_Tawny Owl", 0.8)]
    rows = [f"{name}\t{at}\t{at + 1}\t{label}\t{score:.2f}\t4\t{score / 2:.3f}" for name, at, label, score in songs]
    header = "filename\tonset\toffset\tevent_label\tscore\tparts\tclassifier_score"
    (tmp_path / "songs.tsv").write_text("\n".join([header, *rows, ""]))
    for index in range(8):
        write_wav(tmp_path / "survey" / ("east", "west")[index // 4] / f"{index % 4}.wav", render(TRUTH, 6, seed=index))
    return tmp_path / "survey"


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium on the PATH")
    flags = ["--disable-gpu", "--disable-quic", "--use-fake-device-for-media-stream", "--use-fake-ui-for-media-stream"]
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=flags)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser, stack):
    """Serves an app and opens it. A script error, a breach of the page's policy or a foreign request fails the test."""
    faults = []

    def begin(app, width=1280, **options):
        listener, server = stack.enter_context(serving.listen("127.0.0.1", 0)), serving.server(app)
        address, thread = serving.address(listener), threading.Thread(target=server.run, args=[[listener]])

        def stop():
            server.should_exit = True
            thread.join()

        thread.start()
        stack.callback(stop)
        context = stack.enter_context(browser.new_context(viewport={"width": width, "height": 900}, **options))
        context.on("weberror", lambda error: faults.append(error.error))
        context.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        context.on("request", lambda request: address[:-1] in request.url or faults.append(request.url))
        context.add_init_script(
            """window.played = [];
            const start = AudioBufferSourceNode.prototype.start;
            AudioBufferSourceNode.prototype.start = function (...values) {
              played.push(this.buffer.duration);
              start.apply(this, values);
            };"""
        )
        page = context.new_page()
        page.goto(address)
        page.stop_server = stop
        return page

    yield begin
    assert not faults
