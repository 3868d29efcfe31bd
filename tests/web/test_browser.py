"""Both pages in Chromium, at the width of a desktop and of a phone."""

import re

import pytest
from support import RATE, assert_same_events, encode, event, render

import hf_bsed
from hf_bsed.web import routes
from hf_bsed.web.demo import Demo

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


def drag(page, start, end):
    page.mouse.move(*point(page, start))
    page.mouse.down()
    page.mouse.move(*point(page, end), steps=3)
    page.mouse.up()


def has_played(page, count):
    for _ in range(1500):
        if page.evaluate("played.length") >= count:
            break
        page.wait_for_timeout(20)
    return page.evaluate("played.length") == count


def saved(page, folder, count):
    expect(page.locator("#source")).to_contain_text(f"· {count} check")
    rows = [line.split("\t") for line in (folder / "checks.tsv").read_text().splitlines()[1:]]
    return [(name, round(float(a), 1), round(float(b), 1), label, verdict) for name, a, b, label, verdict, _ in rows]


def test_the_whole_loop_with_keys_and_mouse(reviewing, visit, folder, child):
    child()
    page = visit(routes.review_app(reviewing()))
    page.select_option("#queue-label", "buzz")
    assert has_played(page, 1)
    for key in "ynsuy":  # without waiting: each key goes to the next item
        page.keyboard.press(key)
    buzzes = [(f"{i}.wav", 2.0, 2.8, "buzz", verdict) for i, verdict in enumerate(["right", "wrong", "right"])]
    assert saved(page, folder, 3) == buzzes
    expect(page.locator("#name")).to_have_text("3.wav")

    drag(page, 2.8, 3.2)
    assert saved(page, folder, 5)[3:] == [("3.wav", 2.0, 2.8, "buzz", "wrong"), ("3.wav", 2.0, 3.2, "buzz", "right")]
    page.select_option("#item-label", "beep")
    page.fill("#new-label", MARKUP)
    page.keyboard.press("Enter")
    drag(page, 0.2, 0.5)
    assert saved(page, folder, 6)[4:] == [("3.wav", 2.0, 3.2, "beep", "right"), ("3.wav", 0.2, 0.5, MARKUP, "right")]
    page.keyboard.press("f")
    drag(page, 0.1, 3.5)
    page.get_by_text("They are right").click()
    assert saved(page, folder, 8)[6:] == [("3.wav", 0.6, 1.4, "beep", "right"), ("3.wav", 0.1, 3.5, "[labelled]", "")]

    other = page.context.new_page()
    other.goto(page.url)
    other.select_option("#queue-label", "buzz")
    expect(other.locator("#name")).to_have_text("4.wav")
    for key in "yyyy":
        other.keyboard.press(key)
    saved(page, folder, 12)
    other.close()
    expect(page.locator("#labels")).to_contain_text(MARKUP)
    assert page.locator("img").count() == 0
    page.fill("#target", "70")
    page.get_by_role("button", name=re.compile("^Use 0")).click()
    page.click("#save")
    expect(page.locator("#message")).to_contain_text("Saved 1 threshold")

    page.click("#retrain")
    expect(page.locator("#training-state")).to_contain_text("The new model is in use")
    page.select_option("#queue-label", "beep")
    expect(page.locator("#left")).to_have_text("15 to check")
    with page.expect_download() as download:
        page.click("#download")
    assert MARKUP in download.value.path().read_text()


def test_a_phone_can_tap_pinch_and_judge(reviewing, visit, folder):
    (folder / "0.txt").write_text(f"5\t5.5\tz{' very long' * 20}\n")
    page = visit(routes.review_app(reviewing()), 390, has_touch=True, is_mobile=True, color_scheme="dark")
    expect(page.locator("#details")).to_contain_text("score")
    page.tap("#zoom-all")
    page.touchscreen.tap(*point(page, 2.4, lane=1))
    expect(page.locator("#item-label")).to_have_value("buzz")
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
    page.locator("#threshold").clear()
    page.locator("#threshold").press_sequentially("0.95")
    expect(page.locator("#count")).to_have_text("0 events")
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
