"""Time `hf-bsed review` in Chromium, on generated audio: 1,000 recordings, and one of 3 hours.

python scripts/benchmark_review.py [CASE...]

The cases `million` and `million-cached` have whole songs with `parts` and `classifier_score`, from a table and from the
cache of a model's analysis. The case `search` times "Find more like this" and a refit, with YAMNet.
It needs Linux, Chromium on the PATH, and 3 GB of temporary space.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import av
import numpy as np
from playwright.sync_api import sync_playwright

from hf_bsed.audio.wav import encode_wav

RATE = 48_000
#: Recordings, their minutes and format, and detections. Without detections the bundled model runs.
CASES = {
    "many": (1000, 1, "wav", 50_000),
    "many-flac": (1000, 1, "flac", 50_000),
    "million": (1000, 1, "wav", 1_000_000),
    "million-cached": (1000, 1, "wav", 0),
    "long": (1, 180, "wav", 50_000),
    "long-flac": (1, 180, "flac", 50_000),
    "short-flac": (1, 10, "flac", 50_000),
    "long-model": (1, 180, "wav", 0),
    "short-model": (1, 10, "wav", 0),
}
#: `timed` presses a key, and resolves to the seconds until a sound starts or the timeline is drawn in full.
PROBES = """
const start = AudioBufferSourceNode.prototype.start;
AudioBufferSourceNode.prototype.start = function (...values) {
  start.apply(this, values);
  dispatchEvent(new Event("sound"));
};
window.drawn = () => new Promise((resolve) => {
  const timeline = document.getElementById("timeline");
  const look = () => (timeline.ariaBusy === "false" ? resolve() : setTimeout(look, 4));
  look();
});
window.timed = async ([key, isSound]) => {
  const began = performance.now();
  const heard = new Promise((resolve) => addEventListener("sound", resolve, { once: true }));
  document.body.dispatchEvent(new KeyboardEvent("keydown", { key, bubbles: true }));
  await (isSound ? heard : drawn());
  return (performance.now() - began) / 1000;
};"""
#: Runs the command with a model that finds 1,000 songs in each recording at once.
WITH_SONGS = """
import random, runpy
from hf_bsed.detection.detector import Detector, Result
def detect(self, paths, **options):
    draw = random.Random(str(paths)).uniform
    yield Result([
        {"label": self.labels[i % 20], "start": (start := draw(0, 59)), "end": start + draw(0.1, 1),
         "score": draw(0.05, 1), "parts": i % 9 + 1, "classifier_score": draw(0, 1)} for i in range(1000)
    ], 60.0)
Detector.detect = detect
runpy.run_module("hf_bsed", run_name="__main__")"""
WAIT_FOR_FIT = "(label) => import('./static/api.js').then(({ call }) => call('search', { label }))"


def write_audio(path: Path, minutes: int) -> None:
    """Noise with a sweep every two seconds."""
    seconds = np.arange(60 * RATE) / RATE % 2
    sweeps = np.sin(2 * np.pi * (2000 + 4000 * seconds) * seconds) * (seconds < 0.3)
    samples = (np.random.default_rng(0).normal(0, 100, len(seconds)) + 6000 * sweeps).astype(np.int16)
    with av.open(str(path), "w") as file:
        stream: Any = file.add_stream("flac" if path.suffix == ".flac" else "pcm_s16le", rate=RATE, layout="mono")
        for minute in range(minutes):
            frame = av.AudioFrame.from_ndarray(samples[None], format="s16", layout="mono")
            frame.rate, frame.pts = RATE, minute * len(samples)
            file.mux(stream.encode(frame))
        file.mux(stream.encode())


def prepare(root: Path, count: int, minutes: int, format: str, detections: int) -> list[str]:
    """Write a case, and return the command's arguments."""
    (folder := root / "audio").mkdir()
    write_audio(folder / f"0.{format}", minutes)
    for index in range(1, count):
        os.link(folder / f"0.{format}", folder / f"{index}.{format}")
    rng, lines = np.random.default_rng(1), ["filename\tonset\toffset\tevent_label\tscore\tparts\tclassifier_score"]
    for index, start in enumerate(rng.uniform(0, 60 * minutes - 1, detections)):
        times = f"{start:.3f}\t{start + rng.uniform(0.1, 1):.3f}"
        values = f"{rng.uniform(0.05, 1):.4f}\t{index % 9 + 1}\t{rng.random():.4f}"
        lines.append(f"{index % count}.{format}\t{times}\tbird {rng.integers(20)}\t{values}")
    (root / "events.tsv").write_text("\n".join(lines))
    return [str(folder), *(["--events", str(root / "events.tsv")] if detections else [])]


def memory(process: int, kind: str = "VmHWM") -> float:
    """In megabytes; by default the peak."""
    return int(re.findall(rf"{kind}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[0]) / 1024


def processor_time(process: int) -> float:
    return sum(map(int, Path(f"/proc/{process}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def measure(browser: Any, arguments: list[str], has_songs: bool = False, verdicts: int = 30) -> str:
    page, began = browser.new_page(viewport={"width": 1280, "height": 900}), time.perf_counter()
    page.add_init_script(PROBES)
    page.set_default_timeout(900_000)
    program = ["-c", WITH_SONGS] if has_songs else ["-m", "hf_bsed"]
    command = [sys.executable, *program, "review", *arguments, "--port", "0"]
    cache = {"HF_BSED_CACHE": str(Path(arguments[0]).with_name("cache"))}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | cache) as server, page:
        try:
            page.goto(next(iter(server.stdout or ())).split()[1])
            page.locator("#right:enabled").wait_for()
            if has_songs:
                page.locator("#analysis").wait_for(state="hidden")
            page.evaluate("drawn()")
            usable, plays, zooms = time.perf_counter() - began, [], []
            starting = processor_time(server.pid)
            for _ in range(verdicts):
                time.sleep(0.7)  # someone listens
                plays.append(page.evaluate("(step) => timed(step)", ["y", True]))
            work = f"{starting:.1f} / {(processor_time(server.pid) - starting) / verdicts:.2f} s"
            page.evaluate("drawn()")
            for key in "0" + "+" * 18:
                time.sleep(0.2)
                zooms.append(page.evaluate("(step) => timed(step)", [key, False]))
            sizes = f"{memory(server.pid):.0f} / {memory(server.pid, 'VmRSS'):.0f} MB"
        finally:
            server.terminate()
    times = (f"{np.median(own):.2f} / {max(own):.2f} s" for own in (plays, zooms))
    return " | ".join([f"{usable:.1f} s", *times, work, sizes, f"{os.getloadavg()[0]:.1f}"])


def measure_search(browser: Any, root: Path) -> str:
    """1,000 recordings of 15 s, each with 60 calls of two kinds."""
    seconds = np.arange(15 * RATE) / RATE
    pitch = np.where(seconds % 3 < 1.5, 3000, 5000) + 8000 * (seconds % 0.25)
    samples = 0.2 * np.sin(2 * np.pi * np.cumsum(pitch) / RATE) * (seconds % 0.25 < 0.1)
    samples += np.random.default_rng(0).normal(0, 0.003, len(samples))
    (root / "0.wav").write_bytes(encode_wav(samples.astype(np.float32), RATE))
    for index in range(1, 1000):
        os.link(root / "0.wav", root / f"{index}.wav")
    page = browser.new_page(viewport={"width": 1280, "height": 900})
    page.set_default_timeout(900_000)
    command = [sys.executable, "-m", "hf_bsed", "review", str(root), "--classifier", "yamnet", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server, page:
        try:
            page.goto(next(iter(server.stdout or ())).split()[1])
            page.locator("#right:enabled").wait_for()
            page.locator("#analysis").wait_for(state="hidden")
            time.sleep(2)
            began = time.perf_counter()
            page.keyboard.press("m")
            page.locator(".cell .mark-right:enabled").nth(23).wait_for()
            search = time.perf_counter() - began
            refits = []
            for _ in range(3):
                page.click("#rest-right")
                page.click("#grid-save")
                page.locator("#saving.right").wait_for()
                began = time.perf_counter()
                page.evaluate(WAIT_FOR_FIT, page.input_value("#queue-label"))
                refits.append(time.perf_counter() - began)
                page.locator(".cell .mark-right:enabled").nth(23).wait_for()
            peak = memory(server.pid)
        finally:
            server.terminate()
    return f"search {search:.1f} s | refit, worst of three: {max(refits):.1f} s | {peak:.0f} MB"


def main() -> None:
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))))
    print(
        "case | usable | next item, median / worst | zoom, median / worst | "
        "server's processor time, to start / for a verdict | memory, peak / at the end | load"
    )
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])
        for name in sys.argv[1:] or [*CASES, "search"]:
            with tempfile.TemporaryDirectory() as root:
                if name == "search":
                    print(name, "|", measure_search(browser, Path(root)))
                    continue
                arguments = prepare(Path(root), *CASES[name])
                if has_songs := name == "million-cached":
                    measure(browser, arguments, has_songs, verdicts=1)
                print(name, "|", measure(browser, arguments, has_songs), flush=True)


if __name__ == "__main__":
    main()
