"""In Chromium: the route through the species, the order of the grids, true messages, and a page that keeps still."""

import json
import threading
from pathlib import Path

import pytest
from support import RATE, encode, event, render

from hf_bsed.web import learning, routes
from hf_bsed.web.demo import Demo
from hf_bsed.web.review import Review

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)
pytestmark = pytest.mark.slow
TIT = "Parus major_Great Tit"


def judge(page, name, key):
    expect(page.locator("#name")).to_have_text(name)
    page.locator("#right:enabled").wait_for()
    page.wait_for_timeout(350)
    page.keyboard.press(key)


def downloaded(page, button):
    with page.expect_download() as download:
        page.click(button)
    return download.value.path().read_text().splitlines()


def test_the_route_moves_on_at_the_first_right_one_and_ends_in_the_list(survey, stack, visit):
    page = visit(routes.review_app(stack.enter_context(Review(survey, events=survey.parent / "songs.tsv"))))
    expect(page.locator("#species b")).to_have_text(["Great Tit", "Tawny Owl", "Siren"])
    expect(page.locator("#details")).to_contain_text("score 0.99 · 4 parts · classifier 0.49")
    page.click("#route")
    expect(page.locator("#left")).to_have_text("7 to check")
    for name, key in [("east/0.wav", "n"), ("east/1.wav", "y"), ("west/0.wav", "n"), ("west/1.wav", "y")]:
        judge(page, name, key)
    expect(page.locator("#species [aria-current] b")).to_have_text("Siren")
    expect(page.locator("#species .tag")).to_have_text(["✓ east", "✗ west", "✓ west", "? east"])
    assert page.locator("#item-label option:checked").inner_text() == "Siren"
    rows = [line.split(",") for line in downloaded(page, "#species-download")]
    assert [(row[0], row[-1]) for row in rows if row[1] == TIT] == [("east", "confirmed"), ("west", "rejected")]

    for typed, found in [("aluco", ["Tawny Owl"]), ("tit GREAT", ["Great Tit"])]:
        page.fill("#species-search", typed)
        expect(page.locator("#species b")).to_have_text(found)
    page.select_option("#site", "east")
    expect(page.locator("#species .tag")).to_have_text(["confirmed"])
    page.click("#species button")
    expect(page.locator("#left")).to_have_text("10 to check")
    page.fill("#new-label", "strix aluco")
    page.keyboard.press("Enter")
    expect(page.locator("#draw-label")).to_have_value("Strix aluco_Tawny Owl")

    expect(page.locator("#overall")).to_contain_text("of your 3 checks of Great Tit")
    page.locator("#labels").get_by_text("Siren").click()
    expect(page.locator("#chart-title")).to_contain_text("Siren:")
    page.select_option("#queue-label", label="Tawny Owl")
    expect(page.locator("#chart-title")).to_contain_text("Tawny Owl:")
    with page.expect_response(lambda r: r.url.endswith("/remember") and '"wanted":"75"' in r.request.post_data):
        page.fill("#target", "75")
        page.keyboard.press("Tab")
    page.reload()
    expect(page.locator("#target")).to_have_value("75")
    expect(page.locator("#site")).to_have_value("east")


def test_each_grid_has_the_best_matches_of_the_latest_fit_and_opens_at_its_top(reviewing, visit, monkeypatch):
    may_fit = threading.Event()

    def fit(self):
        """The first recording has the best matches, until one is wrong."""
        checks = [check for own in self._checks.by_recording.values() for check in own]
        is_first = not any((check.label, check.verdict) == ("new", "wrong") for check in checks)
        assert is_first or may_fit.wait(60)
        suggestions = {
            id: self._catalogue.pack(
                event("new", i / 10, i / 10 + 0.1, 0.9 - i / 1000 - abs(place - 7 * (not is_first)) / 10)
                for i in range(30)
            )
            for place, id in enumerate(self._catalogue.recordings)
        }
        return learning.Learned(None, checks, []), (frozenset(["new"]), suggestions)

    monkeypatch.setattr(learning.Learning, "_fit", fit)
    monkeypatch.setattr(learning.Learning, "_unheard", lambda self: [])
    page = visit(routes.review_app(reviewing()), 390)
    page.locator("#right:enabled").wait_for()
    page.fill("#new-label", "new")
    page.keyboard.press("Enter")
    page.select_option("#item-label", "new")
    page.wait_for_timeout(350)
    page.click("#find")
    expect(page.locator(".cell .faint")).to_have_text(["0.wav"] * 24)
    page.locator(".cell .mark-wrong").last.click()
    page.click("#grid-save")
    expect(page.locator("#left")).to_contain_text("Learning from your verdicts")
    assert page.locator("#grid-box").bounding_box()["y"] < 0
    may_fit.set()
    expect(page.locator(".cell .faint")).to_have_text(["7.wav"] * 24)
    assert page.locator("#grid-box").bounding_box()["y"] == pytest.approx(0, abs=1)


def test_messages_about_models_are_true(reviewing, visit, child, monkeypatch):
    workspace = reviewing()
    saves = []
    monkeypatch.setattr(workspace.new_models, "save_thresholds", lambda new: saves.append(new) or Path("model"))
    page = visit(routes.review_app(workspace))
    judge(page, "0.wav", "y")
    page.fill("#threshold", "0.7")
    page.dblclick("#save", delay=100)
    expect(page.locator("#message")).to_contain_text("Saved 2 thresholds")

    config = json.dumps({"card": {"settings": {"steps": 1}}})
    child(f"open({str(workspace.checks.path.parent / 'hf-bsed-models/model-1/config.json')!r}, 'w').write({config!r})")
    page.click("#network summary")
    page.click("#retrain")
    expect(page.locator("#training-state")).to_contain_text("only 1 step,")
    child("import time; time.sleep(60)")
    page.click("#retrain")
    expect(page.locator("#training-state")).to_contain_text("Making a model")
    run, workspace.new_models.retraining = workspace.new_models.retraining, None  # as after a restart
    run.cancel()
    expect(page.locator("#training-state")).to_contain_text("The server was stopped")
    assert len(saves) == 1


#: Notes the names of the lanes as they are painted.
WATCH_LANES = """() => {
  const { fillText } = CanvasRenderingContext2D.prototype;
  CanvasRenderingContext2D.prototype.fillText = function (text, x, y) {
    if (x === 6) (window.lanes ??= []).push(text);
    fillText.call(this, text, x, y);
  };
}"""


def lanes(page):
    page.wait_for_timeout(300)
    return page.evaluate("""async () => {
      await new Promise(requestAnimationFrame);
      window.lanes = [];
      document.querySelector(".scroller").onscroll();
      await new Promise(requestAnimationFrame);
      return lanes;
    }""")


def test_the_demo_with_dozens_of_labels(stack, tones, visit, monkeypatch):
    demo = stack.enter_context(Demo(tones()))
    songs = [event(f"Sound {i}_Sound {i}", 0.1, 1, 0.6 + i / 100) for i in range(24)] + [event(TIT, 5, 5.5, 0.9)]
    found = demo.catalogue.pack(song | {"parts": 3, "classifier_score": 0.4} for song in songs)
    monkeypatch.setattr(demo.analysis, "detections", lambda recording, thresholds: found)
    page = visit(routes.demo_app(demo), 390)
    page.evaluate(WATCH_LANES)
    file = {"name": "a.wav", "mimeType": "", "buffer": encode(render([], 6), RATE, "wav", "pcm_s16le")}
    held = []
    page.route("**/api/upload?*", lambda route: held.append((route, route.fetch())), times=1)
    page.set_input_files("#file", file)
    while not held:
        page.wait_for_timeout(20)
    page.set_input_files("#file", file | {"name": "b.wav"})
    expect(page.locator("#count")).to_have_text("25 events")
    with page.expect_response("**/api/remove?*"):
        held[0][0].fulfill(response=held[0][1])
    assert [recording.name for recording in demo.catalogue.recordings.values()] == ["b.wav"]

    assert lanes(page)[:8] == ["Great Tit", *(f"Sound {i}" for i in range(17, 24))]
    page.click("#count")
    colours = page.eval_on_selector_all(".swatch", "all => all.map((swatch) => swatch.style.background)")
    assert all(len(set(colours[i : i + 3])) == 3 for i in range(1, 16))
    expect(page.locator("#events tr").first.locator("td")).to_have_text(
        ["Great Tit", "0:05.00", "0:05.50", "0.90", "3", "0.40"]
    )
    page.evaluate("scrollTo(0, 1e4); document.querySelector('.scroller').scrollTop = 1e4")
    row = page.locator("#events tr").nth(3)
    before = row.bounding_box()
    row.click()
    assert "Sound 2" in lanes(page)
    assert row.bounding_box() == before
    page.keyboard.press("+")
    for _ in range(5):
        page.keyboard.press("ArrowRight")
    assert lanes(page)[0] == "Great Tit"
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    page.fill("#find-label", "parus")
    expect(page.locator("#events button")).to_have_text(["Great Tit"])
    assert lanes(page) == ["Great Tit"]
    assert downloaded(page, "#download")[1:] == [f"b.wav\t5.000\t5.500\t{TIT}\t0.9\t3\t0.4"]
    page.fill("#find-label", "")
    page.select_option("#filter", label="Sound 5")
    assert lanes(page) == ["Sound 5"]
