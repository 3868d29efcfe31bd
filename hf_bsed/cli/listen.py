"""`hf-bsed listen`."""

import argparse
import contextlib
import json
import logging
import queue
import signal
import sys
import wave
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import AudioError, check_count
from ..core.events import Event
from ..core.extras import require
from ..inference.streaming import close_changes, push_changes
from .common import detector_of

logger = logging.getLogger(__name__)

Blocks = Iterator[NDArray[Any]]


def run(args: argparse.Namespace) -> None:
    check_count("--channels", args.channels)
    detector = detector_of(args)
    if args.source:
        rate, blocks = _standard_input(args.rate or detector.timing.sampling_rate, args.channels)
    else:
        rate, blocks = _microphone(args.microphone, args.rate, args.channels)
    stream = detector.with_options(sampling_rate=rate).stream(args.delay)
    logger.info("Listening to %d Hz audio. Press Ctrl+C to stop.", rate)
    with contextlib.suppress(KeyboardInterrupt):
        for block in blocks:
            with _uninterrupted():
                _print(push_changes(stream, block))
    _print(close_changes(stream))


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl+C back, so that it never leaves the stream half updated."""
    caught = []
    usual = signal.signal(signal.SIGINT, lambda *_: caught.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
    if caught:
        raise KeyboardInterrupt


def _print(changes: Iterable[tuple[str, Event]]) -> None:
    for state, event in changes:
        print(json.dumps({**event, "state": state}, ensure_ascii=False), flush=True)


def _standard_input(rate: int, channels: int) -> tuple[int, Blocks]:
    source: Any = sys.stdin.buffer
    if source.peek(4).startswith(b"RIFF"):
        try:
            channels, width, rate, *_ = wave.open(source).getparams()  # noqa: SIM115
        except (wave.Error, EOFError) as error:
            raise AudioError(f"standard input: cannot read this WAV header ({error}). Send raw 16-bit PCM.") from error
        if width != 2:
            raise AudioError(f"standard input: the WAV has {8 * width}-bit samples. Send 16-bit ones.")

    def blocks() -> Blocks:
        held = b""
        while data := source.read1(1 << 15):
            held += data
            whole = len(held) - len(held) % (2 * channels)
            yield np.frombuffer(held[:whole], dtype="<i2").reshape(-1, channels)
            held = held[whole:]

    return rate, blocks()


def _microphone(name: str | None, rate: int | None, channels: int) -> tuple[int, Blocks]:
    require("app", "sounddevice")
    arrived: queue.Queue[NDArray[Any]] = queue.Queue()

    def receive(block: NDArray[Any], count: int, time: Any, status: Any) -> None:
        if status:
            logger.warning("microphone: %s", status)
        arrived.put(block.copy())

    try:
        import sounddevice

        recorder = sounddevice.InputStream(
            device=name, samplerate=rate, channels=channels, dtype="float32", callback=receive
        )
    except Exception as error:  # a missing PortAudio library, an unknown name and a busy device each raise their own
        raise AudioError(
            f"Cannot open the microphone ({error}). It needs PortAudio; or pipe audio to `hf-bsed listen -`."
        ) from error

    def blocks() -> Blocks:
        with recorder:
            while recorder.active or not arrived.empty():
                with contextlib.suppress(queue.Empty):
                    yield arrived.get(timeout=0.5)

    return round(recorder.samplerate), blocks()
