"""Jumping into a FLAC file, so that an event deep in it can be heard before the decoder gets there.

FLAC frames state their first sample and stand alone, so the result is exact. Lossy formats promise neither.
"""

from pathlib import Path

import av
import numpy as np

from ..audio.mixdown import Mixdown
from ..audio.samples import Samples


def read_span(path: Path, rate: int, first: int, stop: int) -> Samples | None:
    """Mono samples with silence outside the recording; None unless it is a plain FLAC file that is sound there."""
    samples, reached = np.zeros(stop - first, np.float32), max(first, 0)
    try:
        with path.open("rb") as file, av.open(file, "r", format="flac") as container:
            stream = container.streams.audio[0]
            if stream.start_time or not stream.duration or not stream.time_base or stream.time_base * rate != 1:
                return None
            stop = min(stop, stream.duration)
            container.seek(min(reached, stream.duration - 1), stream=stream)
            for frame in container.decode(stream):
                if frame.pts is None or frame.pts > reached or frame.format.is_planar:
                    return None
                mono = Mixdown(rate, None, path.name)(frame.to_ndarray().reshape(frame.samples, -1))
                piece = mono[reached - frame.pts : max(stop - frame.pts, 0)]
                samples[reached - first : reached - first + len(piece)] = piece
                if (reached := reached + len(piece)) >= stop:
                    return samples
    except (av.FFmpegError, OSError, ValueError, IndexError):
        pass
    return None
