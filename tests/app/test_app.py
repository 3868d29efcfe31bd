"""Plots, and the demo in a headless browser."""

import shutil

import pytest
from matplotlib.image import imread
from support import assert_same_events, event, render, write_corpus, write_wav

import hf_bsed
from hf_bsed.app import demo

EVENTS = [event("beep", 0.5, 1.5), event("buzz", 3.0, 5.0)]


def test_a_plot_has_curves_events_and_reference(detect):
    figure = hf_bsed.plot(render(EVENTS, 6), model=detect, reference=EVENTS)
    assert sorted(lane.get_ylabel() for lane in figure.axes[1:]) == ["beep", "buzz"]
    names = {text.get_text() for text in figure.legends[0].get_texts()}
    assert names == {"presence", "onset", "offset", "detected", "reference"}
    assert figure.axes[0].get_xlim() == (0, 6)


def test_many_labels_and_long_audio_stay_small(tmp_path):
    events = [event(f"$\\bad{{ {index}$", index, index + 1, 0.5) for index in range(447)]
    figure = hf_bsed.plot(render([], 450), events, path=tmp_path / "a.png")
    assert len(figure.axes) == 13 and "435 more labels" in figure.axes[0].get_title("left")
    assert figure.axes[0].images[0].get_array().shape[1] <= 2400 and imread(tmp_path / "a.png").shape[0] < 1300


def test_the_commands_draw(trained, tmp_path, cli):
    folder = write_corpus(tmp_path / "data", 3)
    options = ("--plot", "--reference", folder / "1.txt", "--output", tmp_path / "out")
    assert cli("detect", folder / "1.wav", "--model", trained, *options)[0] == 0
    assert cli("evaluate", folder, "--model", trained, "--plot", tmp_path / "roc.png")[0] == 0
    assert all(imread(path).std() > 0.05 for path in (tmp_path / "out" / "1.png", tmp_path / "roc.png"))


@pytest.fixture
def page(detect):
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium on the PATH")
    app = demo.build(detect.detector())
    address = demo.serve(app, block=False)
    assert address.startswith("http://127.0.0.1:")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-quic"])
        page = browser.new_page(viewport={"width": 1300, "height": 1400})
        page.set_default_timeout(90_000)
        page.route(lambda url: not url.startswith((address, "blob:", "data:")), lambda route: route.abort())
        page.goto(address)
        yield page
        browser.close()
    app.close()


@pytest.mark.slow
def test_the_demo_detects_plays_and_downloads(page, tmp_path):
    page.set_input_files("#recording input[type=file]", write_wav(tmp_path / "tones.wav", render(EVENTS, 6)))
    page.locator("#events").get_by_text("buzz").last.click()
    page.locator("#player").get_by_text("buzz, ").wait_for()
    picture = page.locator("#timeline img")
    picture.click(position={"x": 0.25 * picture.bounding_box()["width"], "y": 100})
    page.locator("#player").get_by_text("beep, ").wait_for()
    with page.expect_download() as download:
        page.get_by_text("Download labels").click()
    assert_same_events(hf_bsed.read_labels(download.value.path())["tones.wav"], EVENTS, 0.15)
    page.screenshot(path=tmp_path / "demo.png")
    page.get_by_label("number input for Threshold").fill("1")
    page.locator("#events").get_by_text("buzz").first.wait_for(state="detached")
