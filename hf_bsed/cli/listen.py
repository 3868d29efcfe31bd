"""`hf-bsed listen`."""

import argparse
import contextlib
import json
import logging
import signal
import sys
from collections.abc import Iterable, Iterator
from io import BufferedReader
from time import time
from typing import cast

from ..audio.arrivals import Arrivals
from ..audio.live import from_microphone, from_pipe
from ..audio.zones import parse_zone
from ..core.errors import AudioError, check_count
from ..core.events import Event
from .common import detector_of

logger = logging.getLogger(__name__)


def run(args: argparse.Namespace) -> None:
    check_count("--channels", args.channels)
    zone = None if args.timezone is None else parse_zone(args.timezone)
    arrivals = Arrivals(zone) if args.clock or zone else None
    detector = detector_of(args)
    if args.source:
        pipe = cast(BufferedReader, sys.stdin.buffer)
        if arrivals and pipe.seekable():
            raise AudioError("Standard input is a file, which has no live times. Use `detect --clock` for recordings.")
        rate, blocks = from_pipe(pipe, args.rate or detector.sampling_rate, args.channels)
    else:
        rate, blocks = from_microphone(args.microphone, args.rate, args.channels)
    stream = detector.stream(rate, args.delay)
    logger.info("Listening to %d Hz audio. Press Ctrl+C to stop.", rate)
    if detector.has_second_stage:
        logger.info("An event is reported when it has ended, at most %.1f s later.", stream.delay)
    try:
        for block in blocks:
            if arrivals:
                arrivals.add(len(block) / rate, time())
            with _uninterrupted():
                _print(stream.push_changes(block), arrivals)
    except KeyboardInterrupt:
        pass
    except AudioError:  # what was heard until then still counts
        _print(stream.close_changes(), arrivals)
        raise
    _print(stream.close_changes(), arrivals)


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


def _print(changes: Iterable[tuple[str, Event]], arrivals: Arrivals | None) -> None:
    for state, event in changes:
        if arrivals:
            event = {**event, "time": arrivals.time_of(event["start"]).isoformat(timespec="milliseconds")}
        print(json.dumps({**event, "state": state}, ensure_ascii=False), flush=True)
