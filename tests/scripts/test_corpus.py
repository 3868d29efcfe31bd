"""The rules by which the training corpus is built. Nothing here needs its sources."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from hf_bsed.audio.sources import read_audio

ROOT = Path(__file__).parents[2]
sys.path.insert(0, str(ROOT / "scripts"))

from corpus.build import save_clips, write_tables  # noqa: E402
from corpus.clip import RATE, Clip, Origin, excerpts  # noqa: E402
from corpus.exclusions import groups_of, refusal  # noqa: E402
from corpus.inputs import read_table  # noqa: E402
from corpus.labels import LABELS  # noqa: E402
from corpus.licences import allowed_licence, is_commercial  # noqa: E402
from corpus.sources import cdda, kitchen, mod_sounds, named, packages  # noqa: E402
from corpus.spans import label_spans  # noqa: E402


def bursts(starts, length=0.12):
    samples = np.zeros(4 * RATE, np.float32)
    for start in starts:
        samples[int(start * RATE) :][: int(length * RATE)] = np.random.default_rng(0).normal(0, 0.1, int(length * RATE))
    return samples


def clip(name="a", group="fs1", credit="someone", licence="CC0", role="event", label="Cough"):
    return Clip(name, bursts([1.0]), role, Origin("source", group, credit, licence), "", "", label)


@pytest.mark.parametrize("label", ["Cough", "Bark", "Gunshot, gunfire"])
def test_repeated_sounds_are_split(label):
    spans = label_spans(bursts([0.5, 0.8, 1.1]), label)
    assert np.allclose(spans, [(0.5, 0.62), (0.8, 0.92), (1.1, 1.22)], atol=0.03)


def test_the_shortest_shots_keep_their_spans():
    assert np.allclose(label_spans(bursts([0.5, 1.0], 0.02), "Gunshot, gunfire"), [(0.5, 0.6), (1.0, 1.1)], atol=0.02)


@pytest.mark.parametrize(
    ("label", "step"), [("Alarm", 0.7), ("Music", 0.7), ("Speech", 0.65), ("Knock", 0.3), ("Gunshot, gunfire", 0.1)]
)
def test_patterns_and_automatic_fire_stay_whole(label, step):
    spans = label_spans(bursts(0.5 + step * np.arange(5), 0.6 * step), label)
    assert np.allclose(spans, [(0.5, 0.5 + 4.6 * step)], atol=0.03)


@pytest.mark.parametrize("stated", ["CC0-1.0", "CC BY 3.0", "CC-BY-NC", "PD", "BSD-3-clause", "GPL-3 or CC-BY-3.0"])
def test_permissive_licences_are_allowed(stated):
    assert allowed_licence(stated)


@pytest.mark.parametrize(
    "stated", ["", "GPL-2+", "CC-BY-SA-3.0", "CC BY-NC-SA 4.0", "CC-BY-ND", "CC-Sampling+", "CC0 and GPL-2", "fair-use"]
)
def test_other_licences_are_refused(stated):
    assert refusal(clip(licence=stated), set()).startswith("licence")


def test_commercial_use_needs_a_known_licence_without_nc():
    assert is_commercial("CC-BY-4.0")
    assert not is_commercial("CC-BY-NC-3.0")
    assert not is_commercial("CC-BY-3.0 (unverified)")


def test_test_recordings_are_refused_under_any_name():
    held_out = groups_of([{"group": "waltz", "credit": "https://freesound.org/people/someone/sounds/147793/"}])
    assert refusal(clip(group="waltz"), held_out) == "held out"
    assert refusal(clip(group=kitchen.origin_of("147793__someone__waltz.wav").group), held_out) == "held out"
    assert refusal(clip(credit="https://freesound.org/s/147793/"), held_out) == "held out"
    assert refusal(clip(), held_out) is None


def test_kitchen_clips_from_web_videos_have_no_origin():
    assert kitchen.origin_of("Citrus Press Juicer Review.wav") is None
    assert kitchen.origin_of("J2-couvert.mp4").group == "kitchen20-J2"


def test_the_last_matching_paragraph_of_a_copyright_file_counts():
    text = "Files: *\nLicense: GPL-2\n\nFiles: a.png\n ./sound/*\nCopyright: Someone\nLicense: CC0\n More words."
    paragraphs = packages.read_copyright(text)
    assert [packages.terms_of(path, paragraphs).licence for path in ("sound/a.ogg", "music/a.ogg")] == ["CC0", "GPL-2"]


def test_mod_sounds_table_gives_patterns_and_freesound_groups():
    text = "| Filename (sounds_node_) |\n| [step][]* | Someone | CC BY 3.0 | |\n[step]: https://freesound.org/s/7/"
    origin = mod_sounds.read_sources(text)["node_step*"]
    assert (origin.group, origin.licence) == ("fs7", "CC-BY-3.0")


def test_a_sound_mixed_from_several_recordings_has_no_one_licence():
    rows = [("a", "CC BY 4.0", 7), ("b", "CC0 1.0", 8), ("b", "CC BY-SA 4.0", 9)]
    text = "\n".join(f"| {name}.ogg | A | **{terms}** | https://freesound.org/s/{n}/ |" for name, terms, n in rows)
    origins = cdda.read_credits(text)
    assert {name: (o.group, o.licence) for name, o in origins.items()} == {"a.ogg": ("fs7", "CC-BY-4.0")}


class Hearing:
    """A checker that gives every label one score."""

    def __init__(self, score):
        self.score = lambda *_: score
        self.agrees = lambda *_: score > 0.03


@pytest.mark.parametrize(
    ("name", "score", "role", "label"),
    [
        ("dog_bark", 0.5, "event", "Bark"),
        ("dog_bark", 0.0, "unlabelled", ""),
        ("laser", 0.0, "unlabelled", ""),
        ("lever", 0.1, "other", ""),
        ("lever", 0.9, "unlabelled", ""),
    ],
)
def test_a_name_counts_only_where_the_teacher_agrees(name, score, role, label):
    (found,) = named.effect(name, bursts([1.0]), clip().origin, Hearing(score))
    assert (found.role, found.label) == (role, label)


@pytest.mark.parametrize(("seconds", "lengths"), [(4, [4]), (16, [8, 8]), (100, [10, 10, 10])])
def test_excerpts_are_few_and_short(seconds, lengths):
    assert [len(part) / RATE for part in excerpts(np.zeros(seconds * RATE), 10, 3)] == lengths


def test_saved_clips_keep_their_times(tmp_path):
    clips = [clip(), clip("b", group="test"), clip("c", role="timed", label="")]
    write_tables(save_clips(clips, tmp_path / "audio", "job", {"test"}), tmp_path)
    assert [row["filename"] for row in read_table(tmp_path / "clips.tsv")] == ["job/a.ogg"]
    assert [(row["filename"], row["onset"]) for row in read_table(tmp_path / "coughs.tsv")] == [("job/c.ogg", "")]
    assert float(read_table(tmp_path / "spans.tsv")[0]["onset"]) == pytest.approx(1.0, abs=0.01)
    saved = read_audio(tmp_path / "audio/job/a.ogg", RATE)
    assert len(saved) == 4 * RATE
    assert np.argmax([saved @ np.roll(clips[0].samples, lag) for lag in range(-200, 201)]) == pytest.approx(200, abs=1)


def test_labels_are_audioset_names():
    names = json.loads(next((ROOT / "hf_bsed").rglob("audioset_classes.json")).read_text(encoding="utf-8"))
    assert set(LABELS) <= set(names.values())
