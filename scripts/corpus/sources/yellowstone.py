"""The animals, geysers and weather of Yellowstone's sound library."""

from collections.abc import Iterator
from pathlib import PurePosixPath

from hf_bsed.audio.sources import read_audio

from ..clip import RATE, Clip, Origin
from ..inputs import Clone, Inputs
from ..labels import BIRD
from .named import Rules, effect

_RULES: Rules = [
    (r"raven", "Caw"),
    (r"frog|toad", "Frog"),
    (r"dipper|robin|yellowthroat|bluebird|blackbird|sparrow|solitaire|lark|chorus|vireo|killdeer", BIRD),
    (r"^fire", "Fire"),
    (r"thunder", "Thunder"),
    (r"snowmobile", "Engine"),
    (r"coot|eagle|nutcracker|loon|grouse|crane|snipe|goose|squirrel|coyote|wolves|fox|elk|bison|soundscape", None),
]


def clips(inputs: Inputs) -> Iterator[Clip]:
    clone = Clone(inputs.clones, "rosuH/YSL@dac74a3801")
    paths = [path for path in clone.paths(".") if path.endswith(".mp3") and clone.holds(path)]
    # Some recordings are in two folders.
    for name, path in {PurePosixPath(path).stem.removeprefix("Sound Library - "): path for path in paths}.items():
        origin = Origin("yellowstone", f"yellowstone-{name}", "National Park Service", "Public-Domain")
        yield from effect(name, read_audio(clone.read(path), RATE), origin, inputs.checker, _RULES)
