"""Choosing the real recordings: those whose own licence allows commercial use, and that no test has a part of."""

import re
from collections.abc import Iterator
from pathlib import Path

from corpus.exclusions import groups_of
from corpus.inputs import read_table
from corpus.labels import BARK
from corpus.licences import allowed_licence, is_commercial
from corpus.spans import label_spans, stands_out

from hf_bsed import read_labels
from hf_bsed.audio.samples import Samples
from hf_bsed.audio.sources import read_audio
from hf_bsed.core.events import Span, merge_spans
from hf_bsed.datasets.clips import sounding_spans

from .bank import Recording

#: SESA is left out because it does not say which of its clips share a recording with a test.
_FOLDERS = ("esc50", "librispeech", "music", "ambience")
_ANIMALS = ("dog", "cat", "rooster", "crow", "frog", "cow", "sheep", "pig", "hen", "chirping_birds")
_STEADY = ("vacuum_cleaner", "chainsaw", "insects", "siren", "music")
_WILD_ANIMALS = (
    r"coots|goose|loon|robin|eagle|nutcracker|raven|yellowthroat|coyote|elk|killdeer|bluebird|fox|squirrel|blackbird"
    r"|grouse|crane|sparrow|snipe|wolves|solitaire|vireo|lark"
)


def clips(table: Path, held_out: Path) -> Iterator[Recording]:
    """`table` lists isolated clips, with `spans.tsv` beside it, and `held_out` credits the sources of a test."""
    barred = groups_of(read_table(held_out))
    marked = read_labels(table.with_name("spans.tsv"))
    for row in read_table(table):
        source, family = row["filename"].split("/")[0], row["source_label"]
        licence = allowed_licence(row["licence"])
        if source not in _FOLDERS or not licence or not is_commercial(licence) or groups_of([row]) & barred:
            continue
        path = table.parent / "audio" / row["filename"]
        samples = read_audio(path, 16_000)
        seconds = len(samples) / 16_000
        if row["label"] in ("Cough", BARK):
            parts = _loud(samples, label_spans(samples, row["label"]))
        else:
            spans = [(event["start"], event["end"]) for event in marked.get(row["filename"], [])]
            parts = spans or merge_spans(sounding_spans(samples), 0.3)
        kinds = ["animal"] if family in _ANIMALS else []
        if (row["role"] == "background" or family in _STEADY) and sum(b - a for a, b in parts) > 0.9 * seconds:
            kinds.append("steady")
        if parts and row["role"] != "background" and (row["role"] == "event" or stands_out(samples)):
            kinds.append("everyday")
        if kinds:
            yield Recording(str(path), source, family, kinds, parts, seconds, licence, row["credit"])


def _loud(samples: Samples, spans: list[Span]) -> list[Span]:
    """Without the breaths between coughs, which are much fainter."""
    peaks = [abs(samples[int(start * 16_000) : int(end * 16_000)]).max() for start, end in spans]
    return [span for span, peak in zip(spans, peaks, strict=True) if peak > 0.25 * max(peaks)]


def yellowstone(folder: Path) -> Iterator[Recording]:
    """The animals, choruses and geysers of the National Park Service's sound library."""
    paths = {path.stem.removeprefix("Sound Library - "): path for path in sorted(folder.rglob("*.mp3"))}
    for name, path in paths.items():
        kind = "animal" if re.search(_WILD_ANIMALS, name, re.IGNORECASE) else "steady"
        seconds = min(len(read_audio(path, 16_000)) / 16_000, 90 if kind == "animal" else 40)
        credit = f'National Park Service, "{name}", Yellowstone Sound Library'
        yield Recording(str(path), "yellowstone", name, [kind], [], seconds, "Public-Domain", credit)
