"""Generated sounds, tiny models and other helpers."""

import importlib.util
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile

import hf_bsed
from hf_bsed.audio.wav import encode_wav
from hf_bsed.core.runtimes import onnx_session

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
RATE = 16_000
TINY_ENCODER = {"num_bands": 32, "channels": [8, 8, 16, 16], "depths": [0, 0, 0, 0], "hidden_size": 16, "dropout": 0.0}
TINY = {"encoder_options": TINY_ENCODER, "window_length": 4.0, "proposal_hidden_size": 12, "batch_size": 8}
TINY_FLAGS = [f"--set={name}={json.dumps(value)}" for name, value in TINY.items()]
WHISPER = {"d_model": 24, "encoder_layers": 1, "encoder_attention_heads": 2, "encoder_ffn_dim": 16}
TRANSFORMER = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2, "intermediate_size": 16}
WAV2VEC2 = {**TRANSFORMER, "conv_dim": [8] * 7, "num_conv_pos_embeddings": 8, "num_conv_pos_embedding_groups": 2}
SMALL = {
    "light": TINY_ENCODER,
    "beats": {"num_layers": 1},
    "atst_f": {"num_layers": 1},
    "frame_mn": {"width": 0.2, "gru_size": 8},
    "whisper": {"config": WHISPER},
    "wav2vec2": {"config": WAV2VEC2},
    "ast": {"config": TRANSFORMER},
}

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="needs the reference data in ../shared")


def event(label, start, end, score=None):
    return {"label": label, "start": start, "end": end, **({} if score is None else {"score": score})}


def render(events, seconds, rate=RATE, seed=0, noise=0.003):
    """Faint noise with a low `beep` and a high, harmonic `buzz`."""
    time = np.arange(round(seconds * rate)) / rate
    samples = np.random.default_rng(seed).normal(0, noise * (rate / RATE) ** 0.5, len(time))
    for e in events:
        pitches = [600] if e["label"] == "beep" else [2100, 2800, 3500]
        samples += sum(0.2 * np.sin(2 * np.pi * f * time) for f in pitches) * ((time >= e["start"]) & (time < e["end"]))
    return samples.astype(np.float32)


#: A tiny network that knows `beep` and `buzz` and, being a stored file, never changes. Tests of anything but the
#: bundled model run on it, so that new weights change no test but those in `loading/test_default_model.py`.
STAND_IN = ROOT / "tests" / "stored" / "format1" / "model.onnx"
DETECT = ("detect", "--model", STAND_IN)
#: The stand-in finds all three. It scores the beeps over 0.99, and the buzz 0.96.
SOUNDS = render([event("beep", 0.5, 1.8), event("buzz", 2.8, 5.8), event("beep", 6.6, 8.3)], 9)


def write_sounds(path):
    """`SOUNDS` in the format that the name ends in."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        soundfile.write(file, SOUNDS, RATE, format=path.suffix[1:])
    return path


def corpus(count, seed=0):
    """Dataset rows of 1 to 8 s, with short events, long ones and none."""
    rng, rows = np.random.default_rng(seed), []
    for index in range(count):
        seconds, events = float(rng.choice([1.3, 4, 8, 8])), []
        for label in ("beep", "buzz"):
            start = rng.uniform(-1, 5)
            while start < seconds - 0.3 and index % 8:
                end = start + (rng.uniform(0.3, 1.5) if rng.random() < 0.8 else rng.uniform(3, 8))
                if end > 0.3:
                    events.append(event(label, round(max(start, 0), 3), round(min(end, seconds), 3)))
                start = end + rng.uniform(0.5, 3)
        audio = {"array": render(events, seconds, seed=index, noise=0.003 * (index % 5 > 0)), "sampling_rate": RATE}
        rows.append({"audio": audio, "filename": f"{index}.wav", "events": events})
    return rows


def machines(count, seed=0, hum_length=(6, 8.5)):
    """Rows of 10 s with three bursts of noise. Every second one also has a hum."""
    rng, time, rows = np.random.default_rng(seed), np.arange(10 * RATE) / RATE, []
    for index in range(count):
        samples, events = rng.normal(0, 0.005, len(time)), []
        for first in rng.integers(9 * RATE, size=3):
            samples[first : first + RATE // 10] += rng.normal(0, 0.2, RATE // 10)
        if index % 2:
            length = rng.uniform(*hum_length)
            start = rng.uniform(0, 10 - length)
            hum = sum(0.03 * np.sin(2 * np.pi * 120 * harmonic * time) for harmonic in (1, 2, 3))
            samples += np.where((time >= start) & (time < start + length), hum, 0)
            events = [event("machine", start, start + length)]
        rows.append({"audio": {"array": samples.astype(np.float32), "sampling_rate": RATE}, "events": events})
    return rows


def write_corpus(folder, count):
    """The corpus as WAV files, each with an Audacity label file beside it."""
    folder.mkdir(parents=True, exist_ok=True)
    for row in corpus(count):
        path = write_wav(folder / row["filename"], row["audio"]["array"])
        path.with_suffix(".txt").write_text("".join(f"{e['start']}\t{e['end']}\t{e['label']}\n" for e in row["events"]))
    return folder


def write_wav(path, samples, rate=RATE):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(encode_wav(samples, rate))
    return path


def chunk(name, data):
    return name + len(data).to_bytes(4, "little") + data + b"\0" * (len(data) % 2)


def wav_with(samples, *chunks):
    """The bytes of a WAV file with further chunks."""
    return chunk(b"RIFF", encode_wav(samples, RATE)[8:] + b"".join(chunks))


def encode(samples, rate, container, codec, options=None, video=False, bit_rate=None):
    """The bytes of a mono file in any format."""
    buffer = io.BytesIO()
    with av.open(buffer, "w", format=container, options=options or {}) as file:
        pictures = file.add_stream("mpeg4", rate=1, width=16, height=16) if video else None
        stream = file.add_stream(codec, rate=rate, layout="mono")
        if bit_rate:
            stream.bit_rate = bit_rate
        elif codec == "libmp3lame":
            stream.codec_context.qscale = True  # variable bit rate
        if pictures:
            file.mux(pictures.encode(av.VideoFrame(16, 16, "yuv420p")) + pictures.encode())
        frame = av.AudioFrame.from_ndarray(samples[None], format="flt", layout="mono")
        frame.rate, frame.pts = rate, 0
        file.mux(stream.encode(frame) + stream.encode())
    return buffer.getvalue()


def tiny_model(**settings):
    import torch

    torch.manual_seed(0)
    settings = {"id2label": {0: "beep", 1: "buzz"}, "encoder_options": TINY_ENCODER, "window_length": 4.0, **settings}
    return hf_bsed.BsedForSoundEventDetection(hf_bsed.BsedConfig(**settings)).eval()


def plan(**settings):
    """A whole plan, for the parts of training that take one."""
    from hf_bsed.training.plan import Plan

    model = {"encoder": "light", "encoder_options": TINY_ENCODER, "sampling_rate": RATE, "window_length": 4.0}
    losses = {"frame_length": 0.04, "boundary_loss_weight": 100, "iou_loss_weight": 1, "max_events": 15}
    rates = {"optimizer": "adamw", "learning_rate": 1e-3, "head_learning_rate": 1e-3, "weight_decay": 0}
    return Plan.of(model, losses, rates, settings)


def export(model, path, int8=False):
    from hf_bsed.loading.export import export

    path.write_bytes(export(model, int8)[0])


def run_graph(path, audio):
    """An ONNX file's outputs for a batch, by name."""
    import torch

    session = onnx_session(str(path))
    arrays = session.run(None, {"waveform": audio.numpy()})
    return {output.name: torch.from_numpy(array) for output, array in zip(session.get_outputs(), arrays, strict=True)}


def examples_of(page):
    """The Python examples on a page of the manual."""
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)


def assert_same_events(found, expected, seconds=1e-4, score=None):
    found, expected = (sorted(events, key=lambda e: (e["label"], e["start"])) for events in (found, expected))
    assert [e["label"] for e in found] == [e["label"] for e in expected], (found, expected)
    for ours, theirs in zip(found, expected, strict=True):
        assert (ours["start"], ours["end"]) == pytest.approx((theirs["start"], theirs["end"]), abs=seconds)
        assert score is None or ours["score"] == pytest.approx(theirs["score"], abs=score)


def python(*arguments, env=None, **options):
    """Run Python in a fresh process, which must succeed."""
    env = {**os.environ, "OMP_NUM_THREADS": "1", **(env or {})}
    result = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, env=env, timeout=600, **options
    )
    assert result.returncode == 0, result.stderr.decode()[-3000:]
    return result.stdout.decode()


def two_processes(*arguments):
    """Run `hf-bsed` in two CPU processes that meet on loopback."""
    import socket

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    launch = ["-m", "torch.distributed.run", "--nproc_per_node", 2, "--master_addr", "127.0.0.1", "--master_port", port]
    env = {"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo", "CUDA_VISIBLE_DEVICES": ""}
    return python(*launch, *arguments, env=env)


def import_file(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def fake_checkpoint(name):
    """A published checkpoint's tensors, filled with the numbers behind the golden outputs."""
    import torch

    fill = import_file(SHARED / "encoders" / "fill_weights.py")
    state = fill.fake_state_dict(SHARED / "encoders" / f"{name}.keys.json")
    return {key: torch.from_numpy(value) for key, value in state.items()}
