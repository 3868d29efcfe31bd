"""The first model's isolated clips: ESC-50 folds 1 to 4, UrbanSound8K, SESA, DCASE 2016, music and ambience."""

from collections import defaultdict
from collections.abc import Iterator

from hf_bsed.audio.sources import read_audio

from ..clip import BY_DATA_SET, BY_NAME, RATE, Clip, Origin, Span
from ..inputs import Inputs, read_table
from ..labels import PHONE, WAVES
from ..spans import REPEATED

#: Classes that had no label of their own in the first model.
_PROMOTED = {
    "Aircraft": ("airplane", "helicopter"),
    "Bleat": ("sheep",),
    "Breathing": ("breathing",),
    "Caw": ("crow",),
    "Chainsaw": ("chainsaw",),
    "Cluck": ("hen",),
    "Door": ("doorslam", "door_wood_creaks"),
    "Drill": ("drilling",),
    "Drip": ("water_drops",),
    "Engine": ("engine", "engine_idling"),
    "Fire": ("crackling_fire", "bg_fireplace"),
    "Frog": ("frog",),
    "Insect": ("insects", "crickets"),
    "Moo": ("cow",),
    "Oink": ("pig",),
    "Pour": ("pouring_water",),
    "Rain": ("rain", "bg_rain", "bg_heavy_rain", "bg_forest_rain"),
    PHONE: ("phone",),
    "Thunder": ("thunderstorm",),
    "Tick-tock": ("clock_tick",),
    "Toothbrush": ("brushing_teeth",),
    "Train": ("train", "bg_train"),
    WAVES: ("sea_waves", "bg_waves"),
    "Wind": ("wind", "bg_wind"),
}
_LABEL_OF = {name: label for label, names in _PROMOTED.items() for name in names}


def clips(inputs: Inputs) -> Iterator[Clip]:
    spans: dict[str, list[Span]] = defaultdict(list)
    for row in read_table(inputs.clips / "spans.tsv"):
        spans[row["filename"]].append((float(row["onset"]), float(row["offset"])))
    for row in read_table(inputs.clips / "clips.tsv"):
        name, path = row["filename"], inputs.clips / "audio" / row["filename"]
        source, label = name.split("/")[0], _LABEL_OF.get(row["source_label"], row["label"])
        if name.startswith(("esc50/5-", "librispeech/")):  # a test fold; excerpts of what another job takes whole
            continue
        yield Clip(
            name.removesuffix(".ogg"),
            read_audio(path, RATE),
            "event" if label else row["role"],
            Origin(source, row["group"], row["credit"], row["licence"]),
            row["source_label"],
            BY_NAME if source in ("ambience", "music") else BY_DATA_SET,
            label,
            [] if label in REPEATED else spans[name],
            path,
        )
