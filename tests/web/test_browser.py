"""Both pages in Chromium, at the width of a desktop and of a phone."""

import os
import re

import numpy as np
import pytest
from support import RATE, assert_same_events, encode, event, render

import hf_bsed
from hf_bsed.detection.detector import Detector
from hf_bsed.web import routes
from hf_bsed.web.demo import Demo
from hf_bsed.web.review import Review

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)
pytestmark = pytest.mark.slow
MARKUP = "<img src=x onerror=alert(1)>"


def view(page):
    page.locator("#timeline[aria-busy=false]").wait_for()
    return [float(page.locator("#timeline").get_attribute(f"data-{edge}")) for edge in ("start", "end")]


def point(page, seconds, lane=None):
    """Where a time is on the screen: in the spectrogram, or on the bars of a lane."""
    page.locator("#timeline").scroll_into_view_if_needed()
    (start, end), box = view(page), page.locator("#timeline canvas").bounding_box()
    down = 100 if lane is None else (186 if box["width"] < 600 else 266) + 38 * lane + 23
    return box["x"] + box["width"] * (seconds - start) / (end - start), box["y"] + down


def drag(page, start, end, right=0, down=0):
    """Between two times, or as many pixels beside them."""
    (x, y), (stop, _) = point(page, start), point(page, end)
    page.mouse.move(x + right, y + down)
    page.mouse.down()
    page.mouse.move(stop + right, y + down, steps=3)
    page.mouse.up()


def press(page, keys):
    """Each after a look at the event."""
    for key in keys:
        view(page)
        page.wait_for_timeout(700)
        page.keyboard.press(key)


def picture(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)


def has_played(page, count):
    for _ in range(1500):
        if page.evaluate("played.length") >= count:
            break
        page.wait_for_timeout(20)
    return page.evaluate("played.length") == count


def saved(page, folder, count):
    expect(page.locator("#source")).to_contain_text(f"· {count} check")
    rows = [line.split("\t") for line in (folder / "checks.tsv").read_text().splitlines()[1:]]
    return [(name, round(float(a), 1), round(float(b), 1), label, verdict) for name, a, b, label, verdict, *_ in rows]


def test_checking_and_correcting_with_keys_and_mouse(reviewing, visit, folder):
    page = visit(routes.review_app(reviewing()))
    page.select_option("#queue-label", "buzz")
    assert has_played(page, 1)
    press(page, "ynsuy")
    buzzes = [(f"{i}.wav", 2.0, 2.8, "buzz", verdict) for i, verdict in enumerate(["right", "wrong", "right"])]
    assert saved(page, folder, 3) == buzzes
    expect(page.locator("#name")).to_have_text("3.wav")

    drag(page, 2.8, 3.2, right=5, down=150)
    assert saved(page, folder, 5)[3:] == [("3.wav", 2.0, 2.8, "buzz", "wrong"), ("3.wav", 2.0, 3.2, "buzz", "right")]
    page.select_option("#item-label", "beep")
    page.click("#relabel", delay=400)
    page.fill("#new-label", MARKUP)
    page.keyboard.press("Enter")
    drag(page, 0.2, 0.5)
    assert saved(page, folder, 6)[4:] == [("3.wav", 2.0, 3.2, "beep", "right"), ("3.wav", 0.2, 0.5, MARKUP, "right")]
    page.keyboard.press("f")
    drag(page, 0.1, 3.5)
    page.get_by_text("They are right").click()
    assert saved(page, folder, 8)[6:] == [("3.wav", 0.6, 1.4, "beep", "right"), ("3.wav", 0.1, 3.5, "[labelled]", "")]
    page.fill("#new-label", "BEEP")
    page.keyboard.press("Enter")
    expect(page.locator("#draw-label")).to_have_value("beep")

    page.reload()
    expect(page.locator("#queue-label")).to_have_value("buzz")
    expect(page.locator("#name")).to_have_text("3.wav")
    expect(page.locator("#labels")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0
    page.select_option("#queue-label", "beep")
    page.select_option("#order", "random")
    page.click("#as-grid")
    expect(page.locator(".cell")).to_have_count(15)
    page.get_by_role("button", name="Other 15 right").click()
    page.click("#grid-save")
    saved(page, folder, 23)
    page.get_by_role("button", name=re.compile("^Use 0")).click()
    with page.expect_download() as download:
        page.click("#download")
    assert MARKUP in download.value.path().read_text()


def test_no_verdict_by_accident_and_none_is_lost(reviewing, visit, folder):
    page = visit(routes.review_app(reviewing()))
    page.select_option("#queue-label", "buzz")
    assert has_played(page, 1)
    press(page, "y")
    page.keyboard.press("y")
    assert len(saved(page, folder, 1)) == 1

    page.route("**/api/check", lambda route: route.abort())
    press(page, "nn")
    expect(page.locator("#saving")).to_have_text("1 change not saved yet…")
    page.unroute("**/api/check")
    assert [row[::4] for row in saved(page, folder, 2)] == [("0.wav", "right"), ("1.wav", "wrong")]

    page.route("**/api/check", lambda route: route.fulfill(status=500, json={"error": "The disk is full."}))
    press(page, "u")
    expect(page.locator("#message")).to_contain_text("The disk is full.")
    page.unroute("**/api/check")
    assert [row[0] for row in saved(page, folder, 1)] == ["0.wav"]
    expect(page.locator("#message")).to_be_hidden()

    drag(page, 2.8, 3.4)  # at the boundary, but not on its handle
    page.select_option("#queue-label", "")
    page.select_option("#draw-label", "")
    press(page, "d")
    drag(page, *np.array(view(page)) @ [[0.97, 0.9], [0.03, 0.1]])
    expect(page.locator("#message")).to_contain_text("Choose or add a label")
    assert len(saved(page, folder, 1)) == 1


@pytest.mark.parametrize("width", [1280, 390])
def test_from_one_example_to_a_model_with_real_training(width, field, stack, visit):
    folder, truth, classifier = field
    workspace = stack.enter_context(Review(folder, classifier=classifier))
    page = visit(routes.review_app(workspace), width)
    name, example = next((name, e) for name, events in truth.items() for e in events if e["label"] == "middle")
    expect(page.locator("#analysis")).to_be_hidden()
    expect(page.locator("#details")).to_contain_text("score")
    picture(page, f"first-{width}")
    page.select_option("#recordings", label=name)
    expect(page.locator("#name")).to_have_text(name)
    page.fill("#new-label", "middle")
    page.keyboard.press("Enter")
    drag(page, example["start"], example["end"])
    saved(page, folder, 1)
    press(page, "m")

    expect(page.locator(".cell")).to_have_count(24)
    for number in range(8):
        cell = page.locator(".cell").nth(number)
        title = cell.locator(".picture").get_attribute("title")
        recording, seconds = re.search(r"(\S+) at 0:(.+)", title).groups()
        (true,) = (e for e in truth[recording] if abs(e["start"] - float(seconds)) < 0.1)
        assert true["label"] == "middle"
        cell.locator(".mark-right").click()
    picture(page, f"grid-{width}")
    assert page.evaluate("document.documentElement.scrollWidth") == width
    page.click("#grid-save")
    saved(page, folder, 9)
    page.click("#undo")
    saved(page, folder, 1)
    page.get_by_role("button", name="Save 8 verdicts").click()
    saved(page, folder, 9)

    page.click("#accept")
    expect(page.locator("#comparison")).to_contain_text("Too few", timeout=120_000)
    expect(page.locator("#source")).to_contain_text("Model calls")
    picture(page, f"offered-{width}")
    page.click("#sample")
    expect(page.locator("#order")).to_have_value("compare")
    page.locator("#models").get_by_role("button", name="Use").click()
    expect(page.locator("#source")).to_contain_text("Model model-1, with 3 labels")
    rows = [{"audio": folder / name, "events": events} for name, events in truth.items()]
    assert hf_bsed.evaluate(folder / "hf-bsed-models/model-1", rows)["collar_f1"] > 0.85


def test_a_phone_can_tap_pinch_and_judge(reviewing, visit, folder):
    (folder / "0.txt").write_text(f"5\t5.5\tz{' very long' * 20}\n")
    page = visit(routes.review_app(reviewing()), 390, has_touch=True, is_mobile=True, color_scheme="dark")
    expect(page.locator("#details")).to_contain_text("score")
    page.tap("#zoom-all")
    page.touchscreen.tap(*point(page, 2.4, lane=1))
    expect(page.locator("#item-label")).to_have_value("buzz")
    page.wait_for_timeout(400)
    page.tap("#wrong")
    assert saved(page, folder, 1) == [("0.wav", 2.0, 2.8, "buzz", "wrong")]
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    page.tap("#zoom-all")
    (x, y), touch = point(page, 3), page.context.new_cdp_session(page)
    for kind, spread in [("touchStart", 20), ("touchMove", 40), ("touchMove", 80), ("touchEnd", 0)]:
        fingers = [{"x": x + side * spread, "y": y} for side in (-1, 1) if spread]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    assert view(page) == pytest.approx([2.25, 3.75], abs=0.1)
    for _ in range(7):
        page.tap("#zoom-in")
    start, end = view(page)
    assert end - start == pytest.approx(0.05)


def test_the_demo(stack, tones, visit):
    events, detector = [event("beep", 0.6, 1.4), event("buzz", 3.0, 5.0)], tones()
    page = visit(routes.demo_app(stack.enter_context(Demo(detector))))
    video = encode(render(events, 6), RATE, "matroska", "flac", video=True)
    page.set_input_files("#file", {"name": "tones.mkv", "mimeType": "", "buffer": video})
    expect(page.locator("#count")).to_have_text("2 events")
    page.mouse.click(*point(page, 4, lane=0))  # the other label's event is no reason to play
    for count in (1, 2):
        page.mouse.click(*point(page, 4, lane=1))
        assert has_played(page, count)
    assert page.evaluate("played") == pytest.approx([3, 3], abs=0.1)

    windows = detector.backend.windows
    slider = page.locator("#slider").bounding_box()
    page.locator("#threshold").clear()
    page.locator("#threshold").press_sequentially("0.95")
    expect(page.locator("#count")).to_have_text("0 events")
    assert page.locator("#slider").bounding_box() == slider
    page.click("#reset")
    expect(page.locator("#count")).to_have_text("2 events")
    page.select_option("#filter", "buzz")
    with page.expect_download() as download:
        page.click("#download")
    assert_same_events(hf_bsed.read_labels(download.value.path())["tones.mkv"], events[1:], 0.1)
    assert detector.backend.windows == windows
    assert page.locator("#message").is_hidden()

    page.set_input_files("#file", {"name": "bad.wav", "mimeType": "", "buffer": b"no audio"})
    expect(page.locator("#state")).to_contain_text("bad.wav: ")
    assert page.locator("#download").is_hidden()
    assert page.inner_text("#play") == "Play"
    page.click("#record")
    expect(page.locator("#record")).to_contain_text("0:01")
    page.click("#record")
    expect(page.locator("#filter")).to_be_visible()
    assert page.inner_text("#name") == "microphone.webm"
    assert page.input_value("#filter") == ""
    page.stop_server()
    expect(page.locator("#offline")).to_be_visible()


@pytest.mark.parametrize("width", [1280, 390])
def test_the_demos_first_minute(width, stack, visit):
    page = visit(routes.demo_app(stack.enter_context(Demo(Detector()))), width)
    expect(page.locator("#model")).to_have_text("The model default knows 42 sounds")
    picture(page, f"welcome-{width}")
    failures = iter([True] * 3)
    page.route("**/api/progress", lambda route: route.abort() if next(failures, False) else route.continue_())
    page.click("#example")
    expect(page.locator("#events button")).to_have_text(["Speech", "Siren", "Alarm"])
    page.click("#count")
    expect(page.locator("#events button")).to_have_text(["Alarm", "Siren", "Speech"])
    page.locator("#events button").first.click()
    assert view(page)[0] > 1
    picture(page, f"demo-{width}")
    page.keyboard.press("Escape")
    expect(page.locator("tr.chosen")).to_have_count(0)
