"""Measure how the bundled model copes with what tidy mixtures lack.

    python scripts/check_default_model.py [--real DATA] [--scenes SCENES/test.tsv] [--model DIR [--record]]

Needs espeak-ng. DATA holds `web/` and `coughs/`. --record puts the results on the model's card.
"""

import argparse
import io
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import av
import numpy as np
from bundled.card import comparison
from bundled.finishing import save
from make_example import RATE, speak
from scipy import signal

import hf_bsed
from hf_bsed.audio.samples import Samples
from hf_bsed.audio.sources import read_audio
from hf_bsed.evaluation.models import result_facts

SENTENCES = ["The kettle is on.", "Please close the window before you leave the room.", "Yes, at half past nine."]
VOICES = ["en-us", "en-gb", "en-us+f3", "de", "fr+f2"]


def through_mp3(samples: Samples) -> Samples:
    buffer = io.BytesIO()
    with av.open(buffer, "w", format="mp3") as file:
        stream = file.add_stream("libmp3lame", rate=RATE, layout="mono", bit_rate=64_000)
        frame = av.AudioFrame.from_ndarray(samples[None], format="flt", layout="mono")
        frame.rate, frame.pts = RATE, 0
        file.mux(stream.encode(frame) + stream.encode())
    return read_audio(buffer.getvalue(), RATE)


def quieter(samples: Samples) -> Samples:
    """20 dB down, in 16 bits."""
    return (samples * 3276.8).round() / 32768


def gated(samples: Samples) -> Samples:
    """Cut by digital silence: open for 0.8 s in every 2 s."""
    return samples * ((np.arange(len(samples)) / RATE - 0.5) % 2 < 0.8)


def steady_sounds() -> list[Samples]:
    """A minute each of silence, hum and noise."""
    time, white = np.arange(60 * RATE) / RATE, np.random.default_rng(0).normal(size=60 * RATE)
    hums = [sum(np.sin(2 * np.pi * k * f * time) / k for k in range(1, n)) for f, n in ((50, 2), (50, 12), (60, 40))]
    pink = np.fft.irfft(np.fft.rfft(white) / np.sqrt(np.arange(1, len(white) // 2 + 2)))
    brown = signal.lfilter([1], [1, -0.995], white)
    sounds = [*hums, hums[1] + 0.1 * white, white, pink, brown]
    levelled = [0.05 * sound / np.std(sound) for sound in sounds]
    return [sound.astype(np.float32) for sound in (0 * time, 3e-5 * white, 0.25 * white, *levelled)]


def check_scenes(pipe: Any, table: str) -> None:
    rows = [(read_audio(row["audio"], RATE), row["events"]) for row in hf_bsed.load_dataset(table)]
    changes: dict[str, Callable[[Samples], Samples]] = {
        "as they are": np.asarray,
        "20 dB quieter": quieter,
        "through 64 kbit/s MP3": through_mp3,
    }
    for name, change in changes.items():
        changed = [{"audio": {"array": change(a), "sampling_rate": RATE}, "events": events} for a, events in rows]
        print(f"Test scenes {name}:", "PSDS1 {psds1:.3f}, F1 {collar_f1:.3f}".format(**hf_bsed.evaluate(pipe, changed)))
    labels = sorted({event["label"] for _, events in rows for event in events})  # other sounds are there on purpose
    known = [label for label in labels if label in pipe.model.config.labels]
    count_false(partial(pipe, labels=known), "Test scenes without events", [a for a, events in rows if not events])


def count_false(pipe: Any, name: str, sounds: list[Samples]) -> None:
    minutes = sum(map(len, sounds)) / RATE / 60
    for kind, heard in ("unbroken", sounds), ("gated", [gated(sound) for sound in sounds]):
        found = Counter(event["label"] for events in pipe(heard) for event in events)
        print(f"{name}, {kind}: {found.total()} false events in {minutes:.1f} minutes {dict(found)}")


def check_real(pipe: Any, folder: Path) -> list[Any]:
    """Recordings that people labelled. Returns the three reports."""
    tags = hf_bsed.evaluate(pipe, folder / "web" / "tags.tsv")
    print(f"Web clips, tags: mAP {tags['tag_average_precision']:.3f}")
    for label, row in tags["per_class"].items():
        print(
            f"  {label}:",
            "AP {tag_average_precision:.2f}, finds {recall:.2f} at a precision of {precision:.2f}".format(**row),
        )
    reports = [tags]
    for name, table in (("Web clips, events", "web/events.tsv"), ("Coughs", "coughs/test.tsv")):
        reports.append(report := hf_bsed.evaluate(pipe, folder / table))
        each = ", ".join(f"{label} {row['psds1']:.3f}" for label, row in report["per_class"].items())
        print(f"{name}: PSDS1 {report['psds1']:.3f} ({each}), F1 {report['collar_f1']:.3f}")
    return reports


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--real", type=Path)
    parser.add_argument("--scenes")
    parser.add_argument("--model")
    parser.add_argument("--record", action="store_true")
    args = parser.parse_args()
    if args.record and not (args.real and args.scenes and args.model):
        parser.error("--record needs --real, --scenes and --model.")
    pipe = hf_bsed.load(args.model)
    reports = check_real(pipe, args.real) if args.real else []
    heard = [{e["label"] for e in pipe(speak(text, voice))} for text in SENTENCES for voice in VOICES]
    others = [label for labels in heard for label in labels - {"Speech"}]
    print(f"espeak-ng: Speech in {sum('Speech' in labels for labels in heard)} of {len(heard)}; other labels {others}")
    count_false(pipe, "Silence, hum and noise", steady_sounds())
    if args.scenes:
        check_scenes(pipe, args.scenes)
    if args.record:
        results = [result_facts(hf_bsed.evaluate(pipe, args.scenes), "test scenes mixed from other recordings")]
        pipe.model.config.card |= {"comparison": comparison(*reports), "results": results}
        save(pipe.model, Path(args.model))


if __name__ == "__main__":
    main()
