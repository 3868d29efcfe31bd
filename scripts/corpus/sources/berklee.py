"""The Berklee College of Music's samples for OLPC: household objects, tools, voices and instruments."""

import re
from collections.abc import Iterator
from pathlib import PurePosixPath

from hf_bsed.audio.sources import read_audio

from ..clip import RATE, Clip, Origin
from ..inputs import Clone, Inputs
from ..labels import ALARM, BARK, BIRD, BLENDER, DISHES, FRYING, HORN, PHONE, STEPS, TAP, WAVES
from .named import Rules, effect

_CREDIT = "The OLPC Berklee Sound Library (Berklee College of Music), in Tonejs/audio"
_RULES: Rules = [
    (r"synth_siren|fake|impression|human_animals|animal|thunder_drum|rainstick|theremin|amin\b|amin_?\d", None),
    (r"voice|vocal|vocoder|voc|talking|crowd|cheers|children|store|station|outdoors|street|conservatory", None),
    (
        r"loop|groove|goove|riff|arpeggio|sequence|funkline|comping|music_box|sitar|kalimba|marimba|tabla|conga|"
        r"guitar|piano|synth|flute|anklung|harp|diger|khaen|hand_drum|_beat|_pad|bass|violin|cello",
        "Music",
    ),
    (r"tone|chime|bell_|bamboo|gong|cym|drum|casio|woodblock|whistl|phone_card|buzz|feedback", None),
    (r"^alarm", ALARM),
    (r"siren", "Siren"),
    (r"^bird|chirping|chriping", BIRD),
    (r"blender|food_chopper", BLENDER),
    (r"car_horn|honking", HORN),
    (r"churchbells", "Church bell"),
    (r"^clap", "Clapping"),
    (r"^dog", BARK),
    (r"doorbell", "Doorbell"),
    (r"door_?(close|shut|slam|openclose|creak|squeak)|(closing|creaky_|old_|car_?)door", "Door"),
    (r"(?<!computer_)drill|dremel|powertool", "Drill"),
    (r"(boat|car)_engine|engine_noise|small_car|garbage_truck", "Engine"),
    (r"^explosion", "Explosion"),
    (r"^fire_long", "Fire"),
    (r"^flush", "Toilet flush"),
    (r"footsteps|^walking|heels|shoes_in|up_stairs", STEPS),
    (r"glass_?break", "Glass shatter"),
    (r"helicopter", "Aircraft"),
    (r"laugh", "Laughter"),
    (r"(modern|old)_phone", PHONE),
    (r"pan_pot|pan_hit|falling_plate|spinningplate|glass_cup|glasshit|^bowl\d|cup_drop|metal_pot|mug", DISHES),
    (r"pour|water_in_bucket", "Pour"),
    (r"^rain|ambient_rain", "Rain"),
    (r"running_water|water_in_sink|water_tap|^shower", TAP),
    (r"scream|yell", "Screaming"),
    (r"sizzle", FRYING),
    (r"stopwatch", "Tick-tock"),
    (r"^thunder", "Thunder"),
    (r"^train|subway|underground_train", "Train"),
    (r"^vacuum", "Vacuum cleaner"),
    (r"^waves", WAVES),
    (r"breath", "Breathing"),
]


def clips(inputs: Inputs) -> Iterator[Clip]:
    """Numbered takes of one name are one group."""
    clone = Clone(inputs.clones, "Tonejs/audio@efd8296360")
    for number, path in enumerate(map(PurePosixPath, clone.paths("berklee"))):
        if path.suffix == ".mp3":
            group = re.sub(r"\d.*|[^a-z]", "", path.stem.lower())
            origin = Origin("berklee", f"berklee-{group}", _CREDIT, "CC-BY-3.0")
            samples = read_audio(clone.read(str(path)), RATE)
            yield from effect(f"{number}/{path.stem}", samples, origin, inputs.checker, _RULES)
