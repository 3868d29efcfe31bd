"""Gestures on the review page, and a user who makes them at random."""

import re
from decimal import ROUND_HALF_UP, Decimal

SPANS = [("beep", 0.6, 1.4), ("buzz", 2.0, 2.8), ("beep", 4.0, 4.6)]
#: `looks` holds what was on screen just before and just after the page handled each key and each end of a drag.
WITNESS = """() => {
  const text = (id) => document.getElementById(id).textContent;
  window.look = () => ({
    name: text("name"), details: text("details"), label: document.getElementById("item-label").value,
    verdict: document.getElementById("remove").disabled ? null : text("verdict"), message: text("message-text"),
    drawn: document.getElementById("draw-label").value, isGrid: !document.getElementById("grid-box").hidden,
    skips: text("skip").startsWith("Skip"),
  });
  window.looks = {};
  for (const kind of ["keydown", "pointerdown", "pointerup"]) {
    addEventListener(kind, () => {
      document.getElementById("message-text").textContent = "";
      looks[`before ${kind}`] = look();
    }, true);
    addEventListener(kind, () => (looks[`after ${kind}`] = look()));
  }
}"""


def shown(seconds):
    return float(Decimal(float(seconds)).quantize(Decimal("0.001"), ROUND_HALF_UP))


def place_of(look):
    times = re.match(r"0:(\S+) to 0:(\S+)", look["details"])
    return times and (look["name"], look["label"], float(times[1]), float(times[2]))


def press(page, key):
    page.wait_for_timeout(330)
    page.keyboard.press(key)


def drag(page, start, end, is_handle=False, is_shifted=True):
    """Over the spectrogram with Shift, which draws; or from the handle of the boundary at `start`."""
    first, last, left, top, width = page.evaluate("""async () => {
      scrollTo(0, 0);
      await new Promise(requestAnimationFrame);
      const { dataset } = document.getElementById("timeline");
      const { left, top, width } = document.querySelector("#timeline canvas").getBoundingClientRect();
      return [Number(dataset.start), Number(dataset.end), left, top, width];
    }""")
    x, to = (left + width * (seconds - first) / (last - first) + 5 * is_handle for seconds in (start, end))
    if not left < x < left + width:
        return
    y = top + (250 if is_handle else 100)
    page.mouse.move(x, y)
    if is_shifted and not is_handle:
        page.keyboard.down("Shift")
    page.mouse.down()
    page.mouse.move(to, y, steps=2)
    page.mouse.up()
    page.keyboard.up("Shift")


def mark(page, number, verdict):
    page.locator(".cell").nth(number).locator(f".mark-{verdict}").click()


class User:
    """Makes gestures in a tab, and works out from the screen alone what the table must then hold.

    `table` has each place's verdict, `originals` what each correction corrected, and `writers` who last wrote a place.
    All tabs share them.
    """

    def __init__(self, page, rng, table, originals, writers, labels):
        self.page, self.rng, self.labels = page, rng, labels
        self.table, self.originals, self.writers = table, originals, writers
        self.steps = []
        self.marks = {}

    def change(self, seen, wanted):
        """Returns how to undo it. Nothing changes if the user saw something that is no longer so."""
        now = {place: self.table.get(place) for place in wanted}
        if now != {place: seen.get(place) for place in wanted} or now == wanted:
            return {}, {}
        self.table.update(wanted)
        self.writers.update(dict.fromkeys(wanted, self))
        return wanted, now

    def key(self, key):
        """What was on screen, unless the page said that the key did not count."""
        self.page.wait_for_timeout(self.rng.choice([0, 330, 330, 330]) * (key in "yns"))
        self.page.keyboard.press(key)
        looks = self.page.evaluate("looks")
        before = looks["before keydown"]
        return before if place_of(before) and not before["isGrid"] and not looks["after keydown"]["message"] else None

    def judge(self):
        key, verdict = self.rng.choice([("y", "right"), ("n", "wrong")])
        if (look := self.key(key)) and look["verdict"] != verdict:
            self.steps.append((self.change({place_of(look): look["verdict"]}, {place_of(look): verdict}), {}))

    def skip(self):
        if (look := self.key("s")) and look["skips"] and not look["verdict"]:
            self.steps.append((({}, {}), {}))

    def correct(self, look, new):
        old = place_of(look)
        is_detection = old[1:] in SPANS
        if not is_detection or look["verdict"] != "wrong":
            self.originals[new] = old if is_detection else self.originals.get(old)
        wanted = {old: "wrong" if is_detection else None, new: "right"}
        self.steps.append((self.change({old: look["verdict"]}, wanted), {}))

    def relabel(self):
        self.page.wait_for_timeout(330)
        label = next(self.labels)
        before, after = self.page.evaluate(
            """(label) => {
              document.getElementById("message-text").textContent = "";
              const [before, select] = [look(), document.getElementById("item-label")];
              if (select.hidden || before.isGrid) return [before, null];
              select.value = label;
              select.dispatchEvent(new Event("change"));
              document.getElementById("relabel").click();
              const after = look();
              if (after.message) select.value = before.label;
              return [before, after];
            }""",
            label,
        )
        if after and not after["message"]:
            name, _, start, end = place_of(before)
            self.correct(before, (name, label, start, end))

    def dragged(self, start, end, is_handle):
        """What was on screen when the drag began, and the place of the event that it left, if any."""
        self.page.evaluate("looks = {}")
        drag(self.page, start, end, is_handle)
        looks = self.page.evaluate("looks")
        if "after pointerup" not in looks or place_of(looks["after pointerup"]) == place_of(looks["before pointerup"]):
            return None, None
        return looks["before pointerdown"], place_of(looks["after pointerup"])

    def move(self):
        if place := place_of(self.page.evaluate("look()")):
            look, new = self.dragged(place[3], place[3] + self.rng.uniform(0.05, 0.4), True)
            if new:
                self.correct(look, (*place_of(look)[:2], *new[2:]))

    def draw(self):
        start = self.rng.uniform(0, 5)
        look, new = self.dragged(start, start + self.rng.uniform(0.2, 0.8), False)
        if new:
            self.steps.append((self.change({}, {(look["name"], look["drawn"], *new[2:]): "right"}), {}))

    def delete(self):
        """Not where another tab has written the original, as the screen does not say whether that has been seen."""
        place = place_of(self.page.evaluate("look()"))
        if (
            self.writers.get(self.originals.get(place), self) is self
            and (look := self.key("Delete"))
            and look["verdict"]
        ):
            seen = {place_of(look): look["verdict"]}
            if self.table.get(original := self.originals.get(place_of(look))) == "wrong":
                seen[original] = "wrong"
            self.steps.append((self.change(seen, dict.fromkeys(seen)), {}))

    def undo(self):
        self.page.keyboard.press("u")
        if self.steps:
            change, marks = self.steps.pop()
            self.change(*change)
            self.marks |= marks

    def step(self):
        self.page.keyboard.press(self.rng.choice(",."))

    def open(self):
        self.page.select_option("#recordings", index=self.rng.randrange(3))
        self.page.wait_for_timeout(100)
        self.step()

    def single(self):
        self.page.evaluate("document.getElementById('as-single').click()")

    def grid(self):
        self.page.evaluate("document.getElementById('as-grid').click()")
        self.page.wait_for_timeout(200)
        self.mark()

    def mark(self):
        for number in self.rng.sample(range(5), 2):
            verdict = self.rng.choice(["right", "wrong"])
            title = self.page.evaluate(
                """([number, verdict]) => {
                  const cell = document.querySelectorAll(".cell")[number];
                  const button = cell?.querySelector(`.mark-${verdict}:enabled`);
                  button?.click();
                  return button && cell.querySelector(".picture").title;
                }""",
                [number, verdict],
            )
            if title:
                name, start = re.search(r"(\S+) at 0:(.+)", title).groups()
                place = next((name, *span) for span in SPANS if span[1] == float(start))
                if self.marks.pop(place, None) != verdict:
                    self.marks[place] = verdict

    def save(self):
        assert self.page.text_content("#grid-save").split()[1:2] in ([str(len(self.marks))], [])
        self.page.evaluate("document.getElementById('grid-save').click()")
        if self.marks:
            saved = {place: verdict for place, verdict in self.marks.items() if not self.table.get(place)}
            self.steps.append((self.change({}, saved), self.marks))
            self.marks = {}

    def act(self):
        if self.page.evaluate("look().isGrid"):
            gestures = [self.mark, self.save, self.save, self.undo, self.single, self.single]
        else:
            gestures = [self.judge] * 5 + [self.move, self.draw, self.delete, self.undo, self.step] * 2
            gestures += [self.relabel, self.skip, self.open, self.single, self.grid, self.grid]
        gesture = self.rng.choice(gestures)
        gesture()
        return gesture.__name__
