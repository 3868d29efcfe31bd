"""Event mAP from five examples, beside template matching.

    OMP_NUM_THREADS=1 python scripts/benchmark_examples.py DATA

DATA holds `birds/`, `coughs/` and `finch/`, each with `audio/`, `train.tsv` and `test.tsv`, and `songs/` and `night/`,
with `audio/` and `events.tsv`. Any other folder like those two can be named too. A row is named
corpus-test-system. The tests are:

within   the first five events of each recording that has eight of a label; the rest of that recording is scored
across   five examples of each label from the training files, which are also the unlabelled audio; the test is scored.
         Of `songs` and `night`, the examples come from up to half of a label's recordings, and the others are scored
checked  the same, and again after ten checks of each label

A system is `birdnet`, `yamnet`, `none` for no classifier, `peer` for template matching at the settings that are best
for that very row, or `untaught` for BirdNET without examples.
"""

import argparse
import functools
import random
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import template_peer

import hf_bsed
from hf_bsed.classifiers.names import names_of
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.evaluation.metrics.matching import MIN_IOU
from hf_bsed.evaluation.metrics.ranking import average_precision
from hf_bsed.fitting.examples.fitter import ExampleFitter
from hf_bsed.fitting.examples.listening import Listening

Event = dict[str, Any]
Table = dict[Path, list[Event]]

EXAMPLES = 5
ENOUGH = 8
CHECKS = 10
_CLASSIFIERS = {"songs": "birdnet", "night": "birdnet", "coughs": "yamnet", "finch": "birdnet", "birds": "birdnet"}
ROWS = [
    *(
        f"{corpus}-{test}-{system}"
        for test, corpora in (("within", "songs night coughs finch"), ("across", "songs coughs finch birds"))
        for corpus in corpora.split()
        for system in (_CLASSIFIERS[corpus], "none", "peer")
    ),
    "songs-across-untaught",
    "birds-checked-birdnet",
]


class Trial(NamedTuple):
    """Only the events whose middles lie `after` a time are scored."""

    examples: list[Event]
    unlabelled: Table
    test: Table
    after: float = 0.0


def table(corpus: Path, split: str) -> Table:
    path = corpus / "events.tsv" if (corpus / "events.tsv").exists() else corpus / f"{split}.tsv"
    return {corpus / "audio" / name: events for name, events in hf_bsed.read_labels(path).items()}


def of_label(events: list[Event], label: str) -> list[Event]:
    return [event for event in events if event["label"] == label]


def labels_in(recordings: Table) -> list[str]:
    return sorted({event["label"] for events in recordings.values() for event in events})


def within(corpus: Path) -> Iterator[Trial]:
    for path, events in table(corpus, "test").items():
        for label in labels_in({path: events}):
            if len(own := sorted(of_label(events, label), key=lambda event: event["start"])) >= ENOUGH:
                examples = [{**event, "audio": path} for event in own[:EXAMPLES]]
                yield Trial(examples, {}, {path: own[EXAMPLES:]}, examples[-1]["end"])


def across(corpus: Path, seed: int) -> Trial:
    """The examples come from different recordings as far as there are enough."""
    rng = random.Random(seed)
    training, test = table(corpus, "train"), table(corpus, "test")
    has_split = training != test
    examples: list[Event] = []
    for label in labels_in(training):
        paths = [path for path, events in training.items() if of_label(events, label)]
        paths = rng.sample(paths, len(paths) if has_split else (len(paths) + 1) // 2)
        drawn: list[Event] = []
        for path in paths * EXAMPLES:
            unused = [
                own for event in of_label(training[path], label) if (own := {**event, "audio": path}) not in drawn
            ]
            drawn += rng.sample(unused, min(len(unused), 1, EXAMPLES - len(drawn)))
        examples += drawn
    if has_split:
        return Trial(examples, training, test)
    used = {example["audio"] for example in examples}
    return Trial(examples, {}, {path: events for path, events in test.items() if path not in used})


def iou(first: Event, second: Event) -> float:
    common = min(first["end"], second["end"]) - max(first["start"], second["start"])
    return common / (max(first["end"], second["end"]) - min(first["start"], second["start"]))


def precisions(trial: Trial, detect: Callable[[Path], list[Event]]) -> dict[str, float]:
    """Each label's average precision. Each true event counts once."""
    graded = defaultdict(list)
    for path, true in trial.test.items():
        left = {label: of_label(true, label) for label in labels_in({path: true})}
        for event in sorted(detect(path), key=lambda event: -event["score"]):
            if (event["start"] + event["end"]) / 2 > trial.after:
                best = max(left.get(event["label"], []), key=functools.partial(iou, event), default=None)
                is_right = best is not None and iou(event, best) >= MIN_IOU
                if best and is_right:
                    left[event["label"]].remove(best)
                graded[event["label"]].append((event["score"], is_right))
    results = {}
    for label in labels_in(trial.test):
        scores, hits = np.array(graded[label] or [(0, False)]).T
        count = sum(len(of_label(events, label)) for events in trial.test.values())
        results[label] = average_precision(scores, hits > 0, count)
    return results


def mean_precision(trial: Trial, detect: Callable[[Path], list[Event]]) -> float:
    return float(np.mean(list(precisions(trial, detect).values())))


def after_checks(detector: hf_bsed.Detector, trial: Trial) -> hf_bsed.Detector:
    """Each label's top detections are checked: one from a recording, and none from one with an example of it."""
    rows: dict[Path, dict[str, Any]] = {
        path: {"audio": path, "events": [], "absent": [], "checked": True} for path in trial.unlabelled
    }
    for example in trial.examples:
        rows[example["audio"]]["events"].append(example)
    found = [(event, path) for path in rows for event in detector(path, threshold=0.02)]
    used = {(example["label"], example["audio"]) for example in trial.examples}
    left = dict.fromkeys(detector.labels, CHECKS)
    for event, path in sorted(found, key=lambda pair: -pair[0]["score"]):
        if left[label := event["label"]] and (label, path) not in used:
            left[label] -= 1
            used.add((label, path))
            is_right = any(iou(true, event) >= MIN_IOU for true in of_label(trial.unlabelled[path], label))
            rows[path]["events" if is_right else "absent"].append(event)
    fitter = ExampleFitter(detector, Listening(detector.classifier), keeps_labels=False)
    return detector.with_settings(fitter.fit(recordings_of(list(rows.values()))).settings)


def untaught(trial: Trial, birdnet: str) -> float:
    detector = hf_bsed.Detector(classifier=birdnet, threshold=0)
    ours = {names_of(detector.labels).resolve([label])[0]: label for label in labels_in(trial.test)}
    detector = detector.with_options(labels=list(ours))
    return mean_precision(trial, lambda path: [{**e, "label": ours[e["label"]]} for e in detector(path)])


def taught(trial: Trial, test: str, classifier: str | None) -> dict[str, float]:
    def fit() -> hf_bsed.Detector:
        return hf_bsed.from_examples(trial.examples, list(trial.unlabelled), classifier)

    detector = fit()
    if test == "within":
        return {"event mAP": mean_precision(trial, detector.with_options(threshold=0))}
    began = time.process_time()
    fit()
    figures = {"seconds to refit": time.process_time() - began}
    rows = [{"audio": path, "events": events} for path, events in trial.test.items()]
    with tempfile.TemporaryDirectory() as folder:
        detector.save_pretrained(folder)
        report = hf_bsed.evaluate(folder, rows)
    figures |= {"event mAP": report["average_precision"], "collar F1": report["collar_f1"]}
    if test == "checked":
        figures["event mAP after checks"] = mean_precision(
            trial, after_checks(detector, trial).with_options(threshold=0)
        )
    return figures


def run(row: str, args: argparse.Namespace) -> str:
    corpus, test, system = row.split("-")
    folder = args.data / corpus
    trials = list(within(folder)) if test == "within" else [across(folder, seed) for seed in args.seeds]
    if system == "peer":
        by_settings = {
            settings: [
                mean_precision(trial, functools.partial(template_peer.match, trial.examples, settings=settings))
                for trial in trials
            ]
            for settings in template_peer.SETTINGS
        }
        best = max(by_settings, key=lambda settings: np.mean(by_settings[settings]))
        return f"event mAP {np.mean(by_settings[best]):.3f} with {best}"
    results = [
        {"event mAP": untaught(t, args.birdnet)} if system == "untaught" else taught(t, test, vars(args).get(system))
        for t in trials
    ]
    means = (f"{name} {np.mean([result[name] for result in results]):.3f}" for name in results[0])
    return f"{', '.join(means)}; {len(trials)} trials"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", default=ROWS, metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1, 2, 3], help="of the draws of examples")
    for name in ("birdnet", "yamnet"):
        parser.add_argument(f"--{name}", default=name, metavar="FILE", help="in place of the download")
    args = parser.parse_args()
    for row in args.only:
        print(f"{row}: {run(row, args)}", flush=True)


if __name__ == "__main__":
    main()
