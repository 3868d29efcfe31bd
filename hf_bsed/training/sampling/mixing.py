"""Scenes mixed from clips, as a dataset."""

from typing import Any

from ...audio.wav import encode_wav
from ...core.timing import Timing
from ...datasets.building import make_dataset
from ...datasets.recordings import recordings_of
from ..store import AudioStore
from .scenes import SceneMixer


def mix_scenes(
    clips: Any, count: int, seed: int = 0, length: float = 10.0, sampling_rate: int = 16_000, augment: bool = True
) -> Any:
    """`count` scenes of at most `length` seconds, mixed from `load_clips`'s result, as a `datasets.Dataset`.

    To train on fresh scenes at every step instead, pass the clips to `train` with `scenes=True`.
    """
    store = AudioStore(recordings_of(clips), sampling_rate)
    frame = round(length * sampling_rate / 250) / sampling_rate
    mixer = SceneMixer(store, store.recordings, Timing(sampling_rate, 250 * frame, frame), seed=seed, augment=augment)

    rows = []
    for number in range(count):
        samples, events, *_ = mixer[number]
        rows.append({"audio": encode_wav(samples, sampling_rate), "filename": f"scene_{number}.wav", "events": events})
    return make_dataset(rows)
