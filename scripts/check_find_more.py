"""How many of the 24 pictures are right in the first two grids of "Find more like this", on `birds` and in Chromium.

    python scripts/check_find_more.py birds [--species 10] [--model birdnet] [--folder DIR]

For the commonest label of each species, the first call in `examples.tsv` is drawn with the mouse, in a new review of
the training files. The labels stand in for ears: a picture is right if it has an IoU of 0.3 with a true event of that
label that no earlier picture had. The first grid is marked and saved, which gives the second.
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

from compare_supervision import iou
from playwright.sync_api import expect, sync_playwright

import hf_bsed
from hf_bsed.core.events import Event

SIZE = 24
PATIENCE = 3_600_000  # milliseconds


def point(page: Any, seconds: float) -> tuple[float, float]:
    """Where a time is in the spectrogram."""
    timeline = page.locator("#timeline[aria-busy=false]")
    start, end = (float(timeline.get_attribute(f"data-{edge}")) for edge in ("start", "end"))
    box = timeline.locator("canvas").bounding_box()
    return box["x"] + box["width"] * (seconds - start) / (end - start), box["y"] + 100


def draw(page: Any, name: str, call: Event) -> None:
    page.fill("#search", name)
    page.select_option("#recordings", label=name)
    expect(page.locator("#name")).to_have_text(name)
    page.wait_for_timeout(1000)
    page.fill("#new-label", call["label"])
    page.keyboard.press("Enter")
    while point(page, call["end"])[0] - point(page, call["start"])[0] < 60:
        page.mouse.move(*point(page, call["start"] if call["start"] < 1 else call["end"]))
        page.mouse.wheel(0, -100)
        page.wait_for_timeout(200)
    page.mouse.move(*point(page, call["start"]))
    page.mouse.down()
    page.mouse.move(*point(page, call["end"]), steps=3)
    page.mouse.up()
    expect(page.locator("#source")).to_contain_text("1 check saved")


def mark(page: Any, answers: list[Any], unfound: dict[str, list[Event]]) -> tuple[int, int]:
    """Mark the grid that is shown. Returns how many are right, and how many lie on the label's sounds at all."""
    page.locator("#grid[aria-busy=false] .mark-right:enabled").nth(SIZE - 1).wait_for()
    right = touching = 0
    for cell, item in zip(page.locator(".cell").all(), answers[-1].json()["items"], strict=True):
        name, seconds = cell.locator(".picture").get_attribute("title").splitlines()[1].split(" at 0:")
        assert abs(float(seconds) - item["start"]) < 0.011
        true = max(unfound[name], key=lambda event: iou(event, item), default=None)
        touching += true is not None and iou(true, item) > 0
        if is_right := true is not None and iou(true, item) >= 0.3:
            unfound[name] = [event for event in unfound[name] if event is not true]
        right += is_right
        cell.locator(".mark-right" if is_right else ".mark-wrong").click()
    return right, touching


def trial(page: Any, name: str, call: Event, truth: dict[str, list[Event]]) -> str:
    answers: list[Any] = []

    def note(response: Any) -> None:
        is_queue = response.url.endswith("/queue") and response.status == 200
        if is_queue and response.request.post_data_json["count"] == SIZE:
            answers.append(response)

    page.on("response", note)
    page.locator("#right:enabled").wait_for()
    expect(page.locator("#analysis")).to_be_hidden()
    draw(page, name, call)
    unfound = {key: [e for e in own if e["label"] == call["label"]] for key, own in truth.items()}
    unfound[name] = [event for event in unfound[name] if event["start"] != call["start"]]
    cells = [call["label"], str(sum(map(len, unfound.values())))]
    page.wait_for_timeout(400)
    for button in ("#find", "#grid-save"):
        began = time.perf_counter()
        page.click(button)
        page.locator("#grid[aria-busy=false] .cell[data-verdict='']").nth(SIZE - 1).wait_for()
        waited = time.perf_counter() - began
        cells += ["{} ({})".format(*mark(page, answers, unfound)), f"{waited:.0f} s"]
    return " | ".join(cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="with audio/, train.tsv and examples.tsv")
    parser.add_argument("--species", type=int, default=10)
    parser.add_argument("--model", default="birdnet")
    parser.add_argument("--folder", type=Path, help="keeps the copies of the audio, for another run")
    parser.add_argument("--after", type=int, default=0, help="leave out this many of the commonest")
    args = parser.parse_args()
    truth, examples = (hf_bsed.read_labels(args.data / name) for name in ("train.tsv", "examples.tsv"))
    labels: dict[str, str] = {}
    for label, _ in Counter(event["label"] for events in truth.values() for event in events).most_common():
        labels.setdefault(label.partition("_")[0], label)
    expect.set_options(timeout=PATIENCE)
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))))
    print("Label | Other calls | First grid: right (touching) | after | Second grid | after")
    with tempfile.TemporaryDirectory() as root, sync_playwright() as playwright:
        (folder := args.folder or Path(root, "audio")).mkdir(exist_ok=True)
        for name in (name for name in truth if not (folder / name).exists()):
            shutil.copyfile(args.data / "audio" / name, folder / name)
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])
        for label in list(labels.values())[args.after : args.species]:
            name, call = next((name, e) for name, events in examples.items() for e in events if e["label"] == label)
            flags = ["--model", args.model, "--checks", f"{root}/{label}.tsv", "--port", "0"]
            command = [sys.executable, "-m", "hf_bsed", "review", str(folder), *flags]
            page = browser.new_page(viewport={"width": 1280, "height": 1100})
            page.set_default_timeout(PATIENCE)
            with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, page:
                try:
                    page.goto(next(iter(server.stdout or ())).split()[1])
                    print(trial(page, name, call, truth), flush=True)
                finally:
                    server.terminate()


if __name__ == "__main__":
    main()
