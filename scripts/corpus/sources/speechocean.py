"""speechocean762 (Zhang et al., 2021): English read into phones by learners, half of them children."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import PurePosixPath

from hf_bsed.audio.sources import read_audio

from ..clip import BY_DATA_SET, RATE, Clip, Origin
from ..inputs import Clone, Inputs
from ..spans import stands_out

_CREDIT = "speechocean762 (Zhang et al., 2021; OpenSLR 101)"
_EVERY = 4  # of a speaker's twenty utterances


def clips(inputs: Inputs) -> Iterator[Clip]:
    clone = Clone(inputs.clones, "jimbozhang/speechocean762@613968e3b0")
    by_speaker = defaultdict(list)
    for path in map(PurePosixPath, clone.paths("WAVE")):
        by_speaker[path.parent.name].append(path)
    for speaker, paths in by_speaker.items():
        origin = Origin("speechocean762", f"speechocean-{speaker}", _CREDIT, "CC-BY-4.0")
        for path in paths[::_EVERY]:
            samples = read_audio(clone.read(str(path)), RATE)
            if stands_out(samples):
                yield Clip(path.stem, samples, "event", origin, "speech", BY_DATA_SET, "Speech")
