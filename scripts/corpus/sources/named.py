"""Roles and labels for sound effects and music that have only a file name to go by."""

import re
from collections.abc import Iterator

from ..checker import Checker
from ..clip import BY_NAME_AND_MODEL, RATE, Clip, Origin, Samples, excerpts
from ..labels import ALARM, BARK, BIRD, GUNSHOT, HORN, ROOSTER, STEPS
from ..spans import stands_out

#: The first pattern found in a name gives its label; an empty one means a sound of no label, and None an unclear one.
Rules = list[tuple[str, str | None]]

_GAME_RULES: Rules = [
    (r"scream", "Screaming"),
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
#: A sound of no label must score below this for the labels that effects are most often like.
_LIKENESS = 0.5
_LOOKALIKES = ("Speech", "Music", "Explosion", GUNSHOT, ALARM)
_SHORTEST_MUSIC = 3  # seconds; less is a note or a chord


def effect(name: str, samples: Samples, origin: Origin, checker: Checker, rules: Rules = _GAME_RULES) -> Iterator[Clip]:
    """Clips of one sound effect, named by the last part of `name`. One whose label is in doubt is `unlabelled`."""
    stem = name.rsplit("/", 1)[-1].lower()
    kind = re.sub(r"[\d_.~ -]+$", "", stem)
    label = next((label for pattern, label in rules if re.search(pattern, stem)), "")
    if label == "Music" and len(samples) < _SHORTEST_MUSIC * RATE:
        label = None
    is_unlike_labels = label == "" and checker.score(samples, *_LOOKALIKES) < _LIKENESS
    for index, part in enumerate(excerpts(samples, 15, 3)):
        if label and checker.agrees(part, label):
            yield Clip(f"{name}-{index}", part, "event", origin, kind, BY_NAME_AND_MODEL, label)
        elif is_unlike_labels:
            role = "other" if len(part) < 4 * RATE or stands_out(part) else "background"
            yield Clip(f"{name}-{index}", part, role, origin, kind, BY_NAME_AND_MODEL)
        else:
            yield Clip(f"{name}-{index}", part, "unlabelled", origin, kind, "")


def track(name: str, samples: Samples, origin: Origin, checker: Checker, most: int = 5) -> Iterator[Clip]:
    """Excerpts of a piece of music."""
    for index, part in enumerate(excerpts(samples, 12, most)):
        if checker.agrees(part, "Music"):
            yield Clip(f"{name}-{index}", part, "event", origin, "music", BY_NAME_AND_MODEL, "Music")
