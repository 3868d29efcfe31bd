"""The training part of the COUGHVID phone recordings whose coughs R. V. Sharan timed."""

from collections import defaultdict
from collections.abc import Iterator

from hf_bsed.audio.sources import read_audio

from ..clip import RATE, Clip, Origin, Span
from ..inputs import Inputs, read_table

_CREDIT = "COUGHVID (Orlandic, Teijeiro and Atienza, 2021); coughs timed by R. V. Sharan (2023)"


def clips(inputs: Inputs) -> Iterator[Clip]:
    spans: dict[str, list[Span]] = defaultdict(list)
    for row in read_table(inputs.coughs / "train.tsv"):
        spans[row["filename"]] += [(float(row["onset"]), float(row["offset"]))] if row["onset"] else []
    for filename, own in spans.items():
        name, samples = filename.rsplit(".", 1)[0], read_audio(inputs.coughs / "audio" / filename, RATE)
        origin, kind = Origin("coughs", name, _CREDIT, "CC-BY-4.0"), "cough" if own else "no cough"
        yield Clip(name, samples, "timed", origin, kind, "timed by the data set's maker", "Cough" if own else "", own)
