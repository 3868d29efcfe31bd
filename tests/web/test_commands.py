"""In Chromium: each gesture reaches the table as it was seen, whatever the server and other tabs do meanwhile."""

import asyncio
import csv
import os
import random
import threading
import time
from contextlib import ExitStack

import pytest
from gestures import SPANS, WITNESS, User, drag, mark, press, shown

import hf_bsed
from hf_bsed.web import routes, serving
from hf_bsed.web.review import Review

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)
pytestmark = pytest.mark.slow


class Server:
    """A review of a table that can be stopped and started on one port."""

    def __init__(self, folder, stack):
        self.folder, self.port, self.is_up = folder, 0, False
        self.held = set()
        self.delay = lambda: 0
        self.loses_answer = lambda: False
        self.owes_answer = False
        self._running = stack.enter_context(ExitStack())
        self.write_events("score", lambda index: 0.9 - index / 100)

    def write_events(self, columns, cells):
        rows = [(f"{number}.wav", start, end, label) for number in range(8) for label, start, end in SPANS]
        lines = ["\t".join(map(str, [*row, cells(index)])) for index, row in enumerate(rows)]
        (self.folder.parent / "events.tsv").write_text(
            "\n".join([f"filename\tonset\toffset\tlabel\t{columns}", *lines])
        )

    def start(self, **options):
        review = self._running.enter_context(Review(self.folder, events=self.folder.parent / "events.tsv", **options))
        review.loading.join()
        self._app = routes.review_app(review)
        listener = self._running.enter_context(serving.listen("127.0.0.1", self.port))
        self.port, self.address, self.is_up = listener.getsockname()[1], serving.address(listener), True
        server = serving.server(self)
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        self._running.callback(thread.join)
        self._running.callback(setattr, server, "should_exit", True)
        self._running.callback(setattr, self, "is_up", False)
        return self

    def stop(self):
        self._running.close()

    async def __call__(self, scope, receive, send):
        """Requests wait while their route is `held`, for all tabs or for theirs."""
        route, tab = scope["path"].rpartition("/")[2], dict(scope["headers"]).get(b"x-tab", b"").decode()
        while self.is_up and {route, (route, tab)} & self.held:
            await asyncio.sleep(0.01)
        await asyncio.sleep(self.delay())
        is_lost = route == "check" and self.loses_answer()
        if route == "check":
            self.owes_answer = is_lost

        async def send_late(message):
            if message["type"] == "http.response.start":
                await asyncio.sleep(self.delay())
                message = {**message, "status": 502} if is_lost else message
            await send(message)

        await self._app(scope, receive, send_late)

    def rows(self, name="checks.tsv"):
        """Each verdict by its place, with times as the page shows them."""
        lines = (self.folder / name).read_text().splitlines() if (self.folder / name).exists() else []
        rows = list(csv.DictReader(lines, delimiter="\t"))
        table = {(r["filename"], r["event_label"], shown(r["onset"]), shown(r["offset"])): r["verdict"] for r in rows}
        assert len(table) == len(rows)
        return table


@pytest.fixture
def server(folder, stack):
    return Server(folder, stack)


@pytest.fixture
def tab(server, browser, stack):
    faults = []

    def begin(name="first"):
        if not server.is_up:
            server.start()
        context = browser.new_context(viewport={"width": 1100, "height": 1000}, extra_http_headers={"x-tab": name})
        stack.enter_context(context).on("weberror", lambda error: faults.append(error.error))
        page = context.new_page()
        with page.expect_request_finished(lambda request: request.url.endswith("/items")):
            page.goto(server.address)
        page.evaluate(WITNESS)
        page.locator("#timeline[aria-busy=false], #grid .cell").locator("visible=true").first.wait_for()
        return page

    yield begin
    assert not faults


def settled(page, server):
    """The table, to a tenth of a second, once nothing is on its way."""
    expect(page.locator("#saving")).not_to_contain_text("not saved yet")
    return {(name, label, round(a, 1), round(b, 1)): verdict for (name, label, a, b), verdict in server.rows().items()}


def is_guarded(page):
    return page.evaluate("!dispatchEvent(new Event('beforeunload', { cancelable: true }))")


def first_event(page):
    expect(page.locator("#details")).to_contain_text("0:00.600")
    return page


FIRST = ("0.wav", "beep", 0.6, 1.4)


def test_gestures_during_an_outage_land_where_they_were_made(server, tab):
    page = first_event(tab())
    page.select_option("#draw-label", "buzz")
    server.stop()
    press(page, "y")
    drag(page, 1.4, 1.8, is_handle=True)
    drag(page, 2.9, 3.1)
    drag(page, 3.2, 3.4)
    page.keyboard.press("Delete")
    page.select_option("#recordings", index=5)
    expect(page.locator("#saving")).to_have_text("5 changes not saved yet…")
    assert is_guarded(page)
    server.start()
    expected = {FIRST: "wrong", ("0.wav", "beep", 0.6, 1.8): "right", ("0.wav", "buzz", 2.9, 3.1): "right"}
    assert settled(page, server) == expected
    expect(page.locator("#name")).to_have_text("5.wav")
    assert not is_guarded(page)


def test_a_search_holds_up_no_gesture_and_takes_nobody_away(server, tab, monkeypatch):
    monkeypatch.setattr(Review, "search", lambda self, label: None)
    page = first_event(tab())
    page.select_option("#draw-label", "buzz")
    page.select_option("#item-label", "buzz")
    server.held.add("search")
    press(page, "m")
    drag(page, 2.9, 3.1)
    page.select_option("#recordings", index=5)
    expected = {FIRST: "wrong", ("0.wav", "buzz", 0.6, 1.4): "right", ("0.wav", "buzz", 2.9, 3.1): "right"}
    assert settled(page, server) == expected
    server.held.clear()
    expect(page.locator("#message")).to_contain_text("The search for buzz is done")
    expect(page.locator("#grid-box")).to_be_hidden()


def test_a_grid_leaves_later_verdicts_and_keeps_its_marks(server, tab):
    other, page = first_event(tab("other")), first_event(tab())
    page.click("#as-grid")
    mark(page, 0, "right")
    mark(page, 1, "right")
    expect(page.locator("#saving")).to_have_text("2 marks in the grid not saved")
    assert is_guarded(page)
    page.on("dialog", lambda dialog: dialog.accept())
    page.reload()
    press(other, "n")
    assert settled(other, server) == {FIRST: "wrong"}

    server.held.add("check")
    page.click("#as-grid")
    page.click("#grid-save")
    mark(page, 2, "wrong")
    server.held.clear()
    expect(page.locator("#refused")).to_contain_text("beep in 0.wav at 0:00.60: It got another verdict since")
    assert settled(page, server) == {FIRST: "wrong", ("0.wav", "buzz", 2.0, 2.8): "right"}
    expect(page.locator(".cell[data-verdict=right]")).to_have_count(0)
    expect(page.locator("#grid-save")).to_have_text("Save 1 verdict")
    if pictures := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{pictures}/refused.png")
    page.click("#undo")
    assert settled(page, server) == {FIRST: "wrong"}
    expect(page.locator("#grid-save")).to_have_text("Save 3 verdicts")


def test_a_verdict_waits_for_the_server_of_its_own_table(server, tab):
    page = first_event(tab())
    page.click("#zoom-all")
    page.keyboard.press(".")
    server.stop()
    page.click("#skip")
    press(page, "y")
    expect(page.locator("#saving")).to_have_text("1 change not saved yet…")
    server.start(checks=server.folder / "another.tsv")
    expect(page.locator("#offline")).to_contain_text("another folder or table")
    assert is_guarded(page)
    server.stop()
    server.start()
    assert settled(page, server) == {("0.wav", "buzz", 2.0, 2.8): "right"}
    assert server.rows("another.tsv") == {}
    server.stop()
    server.start()
    page.keyboard.press("u")
    assert settled(page, server) == {}


def test_delete_takes_back_only_its_own_original(server, tab):
    wrong = {("0.wav", "beep", start, round(start + 0.1, 1)): "wrong" for start in (2.0, 2.2, 2.4)}
    lines = [f"{name}\t{start}\t{end}\t{label}\twrong" for name, label, start, end in wrong]
    (server.folder / "checks.tsv").write_text("\n".join(["filename\tonset\toffset\tevent_label\tverdict", *lines]))
    page = tab()
    page.select_option("#order", "top")
    first_event(page).select_option("#item-label", "buzz")
    page.click("#relabel", delay=330)
    drag(page, 1.4, 1.8, is_handle=True)
    assert settled(page, server) == wrong | {FIRST: "wrong", ("0.wav", "buzz", 0.6, 1.8): "right"}
    page.keyboard.press("Delete")
    page.select_option("#draw-label", "beep")
    drag(page, 1.9, 2.6)
    assert settled(page, server) == wrong | {("0.wav", "beep", 1.9, 2.6): "right"}
    page.keyboard.press("Delete")
    assert settled(page, server) == wrong


def test_the_label_that_is_shown_is_the_one_that_is_saved(server, tab):
    (server.folder / "7.txt").write_text("5\t5.5\tKnock\n")
    page = first_event(tab())
    page.wait_for_timeout(330)
    page.focus("#item-label")
    page.keyboard.type("Knock")
    expect(page.locator("#item-label")).to_have_value("Knock")
    page.keyboard.press("Escape")
    page.keyboard.press("n")
    expect(page.locator("#message")).to_contain_text("This event is beep")
    assert settled(page, server) == {}
    page.keyboard.press("y")
    assert settled(page, server) == {FIRST: "wrong", ("0.wav", "Knock", 0.6, 1.4): "right"}


def test_a_relabelled_event_without_a_score_is_exported_once_with_its_band(server, tab):
    server.write_events("low\thigh", lambda index: "500\t700")
    page = first_event(tab())
    for key in ".,y":
        press(page, key)
    assert settled(page, server) == {FIRST: "right"}
    page.select_option("#item-label", "buzz")
    page.click("#relabel")
    with page.expect_download() as download:
        page.click("#download")
    events = hf_bsed.read_labels(download.value.path(), further=True)["0.wav"]
    assert [e for e in events if e["start"] < 1] == [
        {"label": "buzz", "start": 0.6, "end": 1.4, "low": 500, "high": 700}
    ]


def test_a_stretch_asks_before_it_saves_own_labels_and_passes_over_what_it_only_touches(server, tab):
    (server.folder / "0.txt").write_text("1.5\t1.8\tmine\n")
    page = first_event(tab())
    for answer in ("Cancel", "They are right"):
        page.click("#stretch")
        drag(page, 1.48, 2.03, is_shifted=False)
        expect(page.locator("#open-count")).to_contain_text("1 label from 0.txt will be saved as right")
        assert server.rows() == {}
        page.get_by_role("button", name=answer, exact=True).click()
    assert settled(page, server) == {("0.wav", "mine", 1.5, 1.8): "right", ("0.wav", "[labelled]", 1.5, 2.0): ""}


@pytest.mark.parametrize("seed", range(int(os.environ.get("GESTURE_SEEDS", "1"))))
def test_any_gestures_leave_the_table_that_the_user_saw(seed, server, tab):
    """Two tabs take turns. Each turn begins with a clash, and with a screen that is out of date."""
    rng, weather = random.Random(seed), random.Random(seed)
    labels = [f"label {number}" for number in range(30)]
    (server.folder / "7.txt").write_text("".join(f"5\t5.5\t{label}\n" for label in labels))
    shared = {}, {}, {}, iter(labels)
    users = {name: User(tab(name), rng, *shared) for name in ("first", "second")}
    for user in users.values():
        user.page.select_option("#draw-label", "buzz")
    server.delay = lambda: weather.choice([0] * 8 + [0.05, 0.3])
    server.loses_answer = loses_answer = lambda: weather.random() < 0.15
    log, most = [], 0

    def clash(earlier, later):
        """Both are shown the top of the queue, and then both do something to it."""
        for user in (earlier, later):
            user.single()
        later.page.wait_for_timeout(400)
        for user in (earlier, later):
            for gesture in rng.choice([[user.judge]] * 3 + [[user.move], [user.relabel], [user.grid, user.save]]):
                gesture()
                log.append(f"clash {gesture.__name__}")
            settled(user.page, server)

    for name in [*users] * 3:
        user = users[name]
        server.held = {("status", other) for other in users}
        clash(*sorted(users.values(), key=lambda each: each is user))
        for number in range(8):
            if number == 3:
                server.held.discard(("status", name))
            if rng.random() < (0.06 if server.is_up else 0.3):
                server.loses_answer = lambda: False
                while server.owes_answer:  # a new server cannot tell a tab what its command did, for undoing it
                    time.sleep(0.02)
                server.stop() if server.is_up else server.start()
                server.loses_answer = loses_answer
                log.append("start" if server.is_up else "stop")
            log.append(f"{name} {user.act()}")
        if not server.is_up:
            server.start()
        settled(user.page, server)
        assert server.rows() == {place: verdict for place, verdict in user.table.items() if verdict}, log
        most = max(most, len(server.rows()))
    assert most > 5
