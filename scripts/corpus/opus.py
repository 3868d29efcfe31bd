"""Writes the corpus's audio format."""

from pathlib import Path

import av
import numpy as np

from .clip import RATE, Samples, at_peak


def write_opus(path: Path, samples: Samples) -> None:
    """Mono Ogg Opus near 24 kbit/s. The header records the encoder's delay, so times are kept."""
    if np.abs(samples).max() > 0.95:
        samples = at_peak(samples, 0.95)
    with av.open(str(path), "w", format="ogg", options={"fflags": "+bitexact"}) as container:
        stream = container.add_stream("libopus", rate=RATE, layout="mono", options={"compression_level": "5"})
        assert isinstance(stream, av.AudioStream)
        stream.bit_rate, stream.format = 24_000, "flt"
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(samples[None], np.float32), "flt", "mono")
        frame.sample_rate, frame.pts = RATE, 0
        container.mux([*stream.encode(frame), *stream.encode(None)])
