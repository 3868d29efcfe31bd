"""The time grid of a model."""

import math
from dataclasses import dataclass

from .errors import BsedError


@dataclass(frozen=True)
class Timing:
    """An encoder's sampling rate in Hz, and its window and frame lengths in seconds."""

    sampling_rate: int = 16_000
    window_length: float = 10.0
    frame_length: float = 0.04

    def __post_init__(self) -> None:
        if not (1000 <= self.sampling_rate <= 768_000 and 0 < 8 * self.frame_length <= self.window_length <= 600):
            raise BsedError(f"{self} needs a rate of 1 to 768 kHz and a window of 8 frames to 600 s.")
        if not math.isclose(self.frame_samples, self.sampling_rate * self.frame_length):
            raise BsedError(
                f"A frame of {self.frame_length} s is no whole number of samples at {self.sampling_rate} Hz."
            )
        if not math.isclose(self.num_frames, self.window_length / self.frame_length):
            raise BsedError(f"A window of {self.window_length} s is no whole number of {self.frame_length} s frames.")

    @property
    def frame_samples(self) -> int:
        return round(self.sampling_rate * self.frame_length)

    @property
    def num_frames(self) -> int:
        return round(self.window_length / self.frame_length)

    @property
    def window_samples(self) -> int:
        return self.num_frames * self.frame_samples

    def hop_samples(self, hops_per_frame: int) -> int:
        """The spectrogram hop that puts `hops_per_frame` columns in a frame."""
        if self.frame_samples % hops_per_frame:
            raise BsedError(
                f"This encoder needs a frame of a multiple of {hops_per_frame} samples; "
                f"{self.frame_length} s at {self.sampling_rate} Hz is {self.frame_samples}."
            )
        return self.frame_samples // hops_per_frame
