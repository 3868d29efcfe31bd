"""Rebuild the bundled model: train, hold down false events, score, and write it with its card.

    python scripts/build_default_model.py CLIPS/clips.tsv SCENES/test.tsv --work runs/default

Run the same command again to resume. The test scenes are only scored.
"""

import argparse
import itertools
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter1d

import hf_bsed
from hf_bsed.cli.common import configure_logging
from hf_bsed.core.bundled import DEFAULT_MODEL
from hf_bsed.data.recordings import Recording, recordings_of
from hf_bsed.data.scenes import SceneMixer
from hf_bsed.data.split import split_recordings
from hf_bsed.data.store import AudioStore
from hf_bsed.inference.windows import analyse_recordings
from hf_bsed.labels.rows import read_records
from hf_bsed.publishing.cards import result_facts, write_card
from hf_bsed.training.recipe import load_recipe
from hf_bsed.training.tuning import THRESHOLDS, f1_curves

RECIPE = "everyday"
FALSE_EVENTS_A_MINUTE = 0.4  # on held-out clips; under the promised 1, as other recordings will differ
PROPOSAL_FLOOR = 0.1  # skips two labels in three, for 0.002 of PSDS1 on held-out scenes
NOTICE = "The default model's weights are CC BY-NC 4.0: for non-commercial use only."
FACTS = {
    "summary": "The model inside hf-bsed. It finds 24 everyday sounds, under their AudioSet names.",
    "license": "cc-by-nc-4.0",
    "data": "Training scenes were mixed afresh at every step from isolated clips, backgrounds and other sounds. "
    "A clip's class is that given by its data set's makers; its start and end come from an energy rule.",
    "credit": "ESC-50, folds 1 to 4 (Piczak, 2015; CC BY-NC 3.0). UrbanSound8K, parts of folds 1 to 3 (Salamon, "
    "Jacoby and Bello, 2014; CC BY-NC 3.0). SESA (Spadini, 2019; reported as CC BY 4.0). DCASE 2016 task 2 (Lafay, "
    "IRCCyN; believed CC BY 3.0). LibriSpeech (Panayotov et al., 2015; CC BY 4.0).",
    "limits": [
        "It learned from little data: about 32 clips in most classes. Expect misses and confusions on real recordings.",
        "The test scenes are mixtures too, and their spans come from the same energy rule, not from people.",
        "SESA names no source recordings, so its gunshots, explosions and sirens may be alike in training and test.",
        "It is not for safety or medical use.",
    ],
}


def held_out_clips(clips: Any) -> list[Recording]:
    """The clips that training kept for validation."""
    return split_recordings(recordings_of(clips), load_recipe(RECIPE).validation_fraction)[1]


def other_credits(table: Path) -> str:
    """The credits of the music and ambience, which belong to no data set."""
    rows = [row for row in read_records(table, ["filename"]) if row["filename"].startswith(("music/", "ambience/"))]
    named = dict.fromkeys(f"{row['credit']} ({row['licence']})" for row in rows)
    return f"Room responses: OpenAIR. Music and ambience: {'; '.join(named)}."


def choose_thresholds(pipe: Any, clips: list[Recording], count: int = 500) -> None:
    """Give up as little F1 as will keep scenes without events nearly free of them, label by label."""
    config = pipe.model.config
    store = AudioStore(clips, config.sampling_rate)
    mixer = SceneMixer(store, store.recordings, config.timing, augment=False)
    scenes = [mixer[number] for number in range(count)]
    frames = list(analyse_recordings(pipe.model, (scene.samples for scene in scenes), 4))
    f1 = f1_curves(config, [scene.events for scene in scenes], frames, "epn", 0.2)

    more = itertools.chain(scenes, (mixer[number] for number in itertools.count(count)))
    empty = list(itertools.islice((scene.samples for scene in more if not scene.events), count))
    false = np.zeros_like(f1)
    for event in itertools.chain.from_iterable(pipe(empty, threshold=0.1)):
        false[config.label2id[event["label"]]] += event["score"] >= THRESHOLDS
    false /= sum(map(len, empty)) / config.sampling_rate / 60
    false = (gaussian_filter1d(false, 2, mode="nearest") + false.mean(0)) / 2  # a label's own count is unsure

    labels = np.arange(config.num_labels)
    for price in np.geomspace(0.01, 100, 200):  # of a false event a minute, in F1
        best = (f1 - price * false).argmax(1)
        if false[labels, best].sum() <= FALSE_EVENTS_A_MINUTE:
            break
    config.thresholds = {"epn": dict(zip(config.labels, THRESHOLDS[best].tolist(), strict=True))}
    flat = (false.sum(0) <= FALSE_EVENTS_A_MINUTE).argmax()
    print(f"Held-out F1: {f1[labels, best].mean():.3f}; one threshold for all would give {f1[:, flat].mean():.3f}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("clips", type=Path, help="with spans.tsv, audio/ and rooms/ beside it")
    parser.add_argument("test")
    parser.add_argument("--work", type=Path, required=True, help="where training keeps its checkpoint")
    parser.add_argument("--output", type=Path, default=DEFAULT_MODEL)
    args = parser.parse_args()
    configure_logging()
    clips = hf_bsed.load_clips(args.clips)
    if not (args.work / "config.json").exists():
        hf_bsed.train(clips, args.work, RECIPE, rooms=args.clips.resolve().parent / "rooms")
    pipe = hf_bsed.load(args.work)
    config = pipe.model.config
    config.proposal_floor, config.proposal_voting = PROPOSAL_FLOOR, True
    choose_thresholds(pipe, held_out_clips(clips))
    results = result_facts(hf_bsed.evaluate(pipe, args.test), "test scenes mixed from other recordings")
    credit = f"{FACTS['credit']} {other_credits(args.clips)}"
    config.card, config.notice = {**config.card, **FACTS, "credit": credit, "results": [results]}, NOTICE
    pipe.model.save_pretrained(args.output)
    write_card(config, args.output, "default")
    print("Test scenes: PSDS1 {psds1:.3f}, collar F1 {collar_f1:.3f}.".format(**results))


if __name__ == "__main__":
    main()
