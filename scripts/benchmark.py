"""Speed and memory, each as a ratio to a peer in the same run. Run it on an idle machine.

    python scripts/benchmark.py SCENES/test.tsv [--threads 1] [--only whole red ...]

Any labelled audio will do; it is repeated to fill an hour.
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
import wave
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

import hf_bsed
from hf_bsed.audio.samples import Samples
from hf_bsed.audio.sources import read_audio
from hf_bsed.detection.backends.onnx import OnnxBackend
from hf_bsed.loading.export import export

RATE = 16_000


@dataclass
class Bench:
    """The recordings with their events, the model in torch and as an ONNX file, and a scratch folder."""

    sounds: list[Samples]
    events: list[Any]
    pipe: Any
    onnx: Path
    folder: Path

    def audio(self, seconds: float) -> Samples:
        return np.resize(np.concatenate(self.sounds), round(seconds * RATE))

    def scores(self, found: list[Any]) -> dict[str, Any]:
        durations = [len(sound) / RATE for sound in self.sounds]
        return hf_bsed.load_metric().compute(predictions=found, references=self.events, durations=durations)


def race(*contestants: Callable[[], object], rounds: int) -> list[float]:
    """Each one's best time in seconds, taking turns so that a slow spell hits all."""
    times = np.zeros((rounds, len(contestants)))
    for turn, index in np.ndindex(times.shape):
        began = time.perf_counter()
        contestants[index]()
        times[turn, index] = time.perf_counter() - began
    return times.min(0).tolist()


def whole(bench: Bench) -> None:
    """An hour from waveform to events, against YAMNet."""
    from yamnet_peer import Yamnet

    (bench.folder / "int8.onnx").write_bytes(export(bench.pipe.model, int8=True)[0])
    ours = {
        "torch": bench.pipe,
        "onnxruntime": hf_bsed.load(bench.onnx),
        "int8": hf_bsed.load(bench.folder / "int8.onnx"),
    }
    hour = bench.audio(3600)
    peer, *times = race(*(partial(detect, hour) for detect in (Yamnet(), *ours.values())), rounds=2)
    for (name, pipe), seconds in zip(ours.items(), times, strict=True):
        psds = bench.scores(pipe(bench.sounds, threshold=0))["psds1"]
        print(f"{name}: {peer / seconds:.2f} x YAMNet's speed ({seconds:.1f} s against {peer:.1f} s), PSDS1 {psds:.3f}")


def streamed(pipe: Any, sound: Samples, delay: float, **options: Any) -> list[Any]:
    stream = pipe.stream(RATE, delay, **options)
    return [
        e for first in range(0, len(sound), 1600) for e in stream.push(sound[first : first + 1600])
    ] + stream.close()


def load(bench: Bench) -> None:
    """The share of a core that a stream takes on onnxruntime."""
    pipe, sound = hf_bsed.load(bench.onnx), bench.audio(120)
    for delay in (0.25, 0.5, 1, 2):
        began = time.process_time()
        streamed(pipe, sound, delay)
        print(f"delay {delay:g} s: {(time.process_time() - began) / 120:.1%} of a core")


def stream(bench: Bench) -> None:
    """What streaming costs in PSDS1. Nothing is timed."""
    pipe = hf_bsed.load(bench.onnx)
    full = bench.scores(pipe(bench.sounds, threshold=0))["psds1"]
    for delay in (1, 2, 0.5, 0.25):
        psds = bench.scores([streamed(pipe, sound, delay, threshold=0) for sound in bench.sounds])["psds1"]
        print(f"delay {delay:g} s: PSDS1 {psds:.3f}, {psds / full:.1%} of whole files' {full:.3f}")


def plain_red(start_logits: Tensor, end_logits: Tensor) -> list[Tensor]:
    presence, frames = torch.zeros_like(start_logits[:, 0]), []
    for start, end in zip(start_logits.sigmoid().unbind(1), end_logits.sigmoid().unbind(1), strict=True):
        onset, offset = start * (1 - presence), end * presence
        presence = presence + onset - offset
        frames.append((presence, onset, offset))
    return [torch.stack(curve, 1) for curve in zip(*frames, strict=True)]


def red(bench: Bench) -> None:
    """Forward and backward, against a plain loop over the frames."""

    def run(layer: Callable[..., Any], logits: list[Tensor], grads: list[Tensor]) -> None:
        torch.autograd.grad(layer(*logits)[:3], logits, grads)

    for shape in ((1, 250, 1), (16, 250, 10), (16, 250, 447)):
        data = [torch.randn(shape, requires_grad=True) for _ in range(2)], list(torch.randn(3, *shape))
        ours, loop = race(partial(run, hf_bsed.nn.red, *data), partial(run, plain_red, *data), rounds=20)
        print(
            f"{shape[0]} x {shape[2]}: {loop / ours:.2f} x the loop's speed ({1e3 * ours:.1f} ms, {1e3 * loop:.1f} ms)"
        )


def full_size(encoder: str) -> Any:
    torch.manual_seed(0)
    config = hf_bsed.BsedConfig(num_labels=447, encoder=encoder, proposal_network="single")
    return hf_bsed.BsedForSoundEventDetection(config).eval().requires_grad_(False)


def head(bench: Bench) -> None:
    """RED, the single proposal network and Algorithm 1 for 447 classes, against BEATs. The weights are random."""
    model, window = full_size("beats"), torch.from_numpy(bench.audio(10))[None]

    def encode() -> Tensor:
        return model.embed(window)

    def detect(embeddings: Tensor) -> None:
        output = model.head(embeddings)
        hf_bsed.nn.select_events(output.presence[0], output.durations[0], 0.04)

    encoder, rest = race(encode, partial(detect, encode()), rounds=5)
    print(f"{rest / encoder:.1%} of BEATs' time ({1e3 * rest:.0f} ms against {1e3 * encoder:.0f} ms)")


def transformers(bench: Bench) -> None:
    """int8 on onnxruntime against eager float32. The weights are random, the heads scaled to use the whole range."""
    window = torch.from_numpy(bench.audio(10))[None]
    for name in ("beats", "atst_f"):
        model = full_size(name)
        model.start_head.weight *= 4
        model.start_head.bias.zero_()
        (bench.folder / "large.onnx").write_bytes(export(model, int8=True)[0])
        quick = OnnxBackend(bench.folder / "large.onnx")
        eager, int8 = race(partial(model, window), partial(quick.run, list(window.numpy())), rounds=4)
        change = (torch.from_numpy(quick.run(list(window.numpy()))[0]["presence"]) - model(window).presence).abs()
        print(f"{name}: {eager / int8:.2f} x; presence moves by {change.mean():.4f} (mean), {change.max():.3f} (most)")


def _measured(prepare: Callable[[], Callable[[], object]], threads: int) -> tuple[float, float]:
    torch.set_num_threads(threads)
    (seconds,) = race(prepare(), rounds=1)
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would report the parent's peak
        return seconds, int(status.read_text().split("VmHWM:")[1].split()[0]) / 2**20
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def in_fresh_process(prepare: Callable[[], Callable[[], object]]) -> tuple[float, float]:
    """The seconds that the job which `prepare` returns takes, and the process's peak memory in GB."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_measured, (prepare, torch.get_num_threads()))


def _detection(model: Path, path: Path) -> Callable[[], object]:
    return partial(hf_bsed.load(model), path)


def _training_step(head: str) -> Callable[[], object]:
    model = hf_bsed.BsedForSoundEventDetection(hf_bsed.BsedConfig(num_labels=10, head=head))
    return lambda: model(torch.randn(16, 10 * RATE), labels=torch.tensor([[[1, 1.0, 2.0]]] * 16)).loss.backward()


def hsm3(bench: Bench) -> None:
    """A training step on 16 clips, 10 classes and 250 frames, with segments of any length, against RED."""
    theirs, ours = (in_fresh_process(partial(_training_step, head)) for head in ("hsm3", "red"))
    seconds, memory = np.divide(theirs, ours)
    print(f"{seconds:.1f} x the time, {memory:.1f} x the peak memory ({theirs[1]:.1f} GB)")


def long(bench: Bench) -> None:
    """Ten hours in one WAV file against one hour, each in a fresh process, on onnxruntime."""
    hour, path, results = (bench.audio(3600) * 32767).astype("<i2").tobytes(), bench.folder / "long.wav", []
    for hours in (1, 10):
        with wave.open(str(path), "wb") as file:
            file.setparams((1, 2, RATE, 0, "NONE", ""))
            for _ in range(hours):
                file.writeframes(hour)
        results.append(in_fresh_process(partial(_detection, bench.onnx, path)))
    seconds, memory = np.divide(results[1], results[0])
    print(f"{seconds:.1f} x the time ({results[1][0]:.0f} s), {memory:.2f} x the peak memory")


def main() -> None:
    parts = {part.__name__: part for part in (whole, load, red, head, transformers, long, hsm3, stream)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("labels")
    parser.add_argument("--model")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    args = parser.parse_args()
    torch.set_num_threads(args.threads)
    rows, pipe = list(hf_bsed.load_dataset(args.labels, split="test")), hf_bsed.load(args.model, device="cpu")
    with tempfile.TemporaryDirectory() as folder:
        sounds, events = [read_audio(row["audio"], RATE) for row in rows], [row["events"] for row in rows]
        bench = Bench(sounds, events, pipe, Path(folder, "model.onnx"), Path(folder))
        bench.onnx.write_bytes(export(pipe.model)[0])
        for name in args.only:
            print(f"\n{name}: {parts[name].__doc__}", flush=True)
            parts[name](bench)


if __name__ == "__main__":
    main()
