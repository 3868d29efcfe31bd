"""Roles and labels for sound effects and music that have only a file name to go by."""

import re
from collections.abc import Iterator

from ..checker import Checker
from ..clip import BY_NAME, BY_NAME_AND_MODEL, RATE, Clip, Origin, Samples, excerpts
from ..labels import ALARM, BARK, BIRD, GUNSHOT, HORN, ROOSTER, STEPS

#: The first pattern found in a name gives its label; an empty one means an `other` sound, and None an unclear one.
_RULES: list[tuple[str, str | None]] = [
    (r"_dry|_cock_|reload|shotgun_pump|fireball|train_whistle|bicycle|woodpecker", ""),
    (r"mermaid|piano|flute|cheer|goal|gp_end|parrot|radio|robot|phone|beep|blip|ping|hail|signal", None),
    (
        r"blaster|laser|plasma|rocket|missile|cannon|cineboom|impact|saw(idl|ful|up)|propeller|zombie|undead|death|die|pain",
        None,
    ),
    (r"doorbell", "Doorbell"),
    (r"knock", "Knock"),
    (r"door", "Door"),
    (r"^ar_|pistol|rifle|shotgu?n|dshtgn", GUNSHOT),
    (r"explo|xplod|barexp|firework|nuke", "Explosion"),
    (r"alarm", ALARM),
    (r"dug_glass", "Glass shatter"),
    (r"step_|footstep", STEPS),
    (r"bark", BARK),
    (r"meow", "Meow"),
    (r"rooster", ROOSTER),
    (r"chicken", "Cluck"),
    (r"crow(_|$)", "Caw"),
    (r"cow_moo", "Moo"),
    (r"^bird|canary", BIRD),
    (r"^bees?$|_bee|cicada|cricket|grasshopper", "Insect"),
    (r"church", "Church bell"),
    (r"laugh", "Laughter"),
    (r"horn", HORN),
    (r"airplane|helicopter|^jet_(fly|land)", "Aircraft"),
    (r"car_(motor|accel|rev)|motorbike|vehicle_motor", "Engine"),
    (r"thunder(_|$)|stormbolts", "Thunder"),
    (r"^rain|stormrain", "Rain"),
    (r"^wind|stormwind|blizzard", "Wind"),
    (r"fire_?crackle", "Fire"),
    (r"(clock|watch)(_tick|$)", "Tick-tock"),
]
#: An `other` sound must score below this for the labels that a game's effects are most often like.
_LIKENESS, _LOOKALIKES = 0.5, ("Speech", "Music", "Explosion", GUNSHOT, ALARM)


def label_of(name: str) -> str | None:
    return next((label for pattern, label in _RULES if re.search(pattern, name.lower())), "")


def effect(name: str, samples: Samples, origin: Origin, checker: Checker) -> Iterator[Clip]:
    """Clips of one sound effect, named by the last part of `name`. One whose label is in doubt becomes a scene."""
    stem = name.rsplit("/", 1)[-1]
    label, kind = label_of(stem), re.sub(r"[\d_.~ -]+$", "", stem.lower())
    if label and checker.agrees(samples, label):
        for index, part in enumerate(excerpts(samples, 15, 2)):
            yield Clip(f"{name}-{index}", part, "event", origin, kind, BY_NAME_AND_MODEL, label)
    elif label == "" and len(samples) < 8 * RATE and checker.score(samples, *_LOOKALIKES) < _LIKENESS:
        yield Clip(name, samples, "other", origin, kind, BY_NAME)
    elif len(samples) >= 2 * RATE:
        for index, part in enumerate(excerpts(samples, 30, 3)):
            yield Clip(f"{name}-{index}", part, "scene", origin, kind, BY_NAME)


def track(name: str, samples: Samples, origin: Origin, checker: Checker, most: int = 5) -> Iterator[Clip]:
    """Excerpts of a piece of music."""
    for index, part in enumerate(excerpts(samples, 12, most)):
        if checker.agrees(part, "Music"):
            yield Clip(f"{name}-{index}", part, "event", origin, "music", BY_NAME_AND_MODEL, "Music")
