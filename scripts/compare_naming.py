"""What a second stage is worth, from no examples to all times.

    OMP_NUM_THREADS=1 python scripts/compare_naming.py DATA --species birds_species.tsv --output runs/naming

DATA holds `birds/`, `coughs/` and `finch/`, each with `audio/`, `train.tsv` and `test.tsv`, and `birds/examples.tsv`.
A row is named corpus-source-classifier. To choose settings, add --develop: a quarter of the training files then stands
in for the test. Each row begins with an empty cache of embeddings, but for the corrections.
"""

import argparse
import random
import shutil
import time
from pathlib import Path
from typing import Any

from compare_supervision import Row, as_tags, as_unlabelled, iou, rows_of

import hf_bsed
from hf_bsed.cli.common import configure_logging
from hf_bsed.storage.cache import cache_folder

ROWS = [
    *(f"birds-{source}-birdnet" for source in ("none", "examples", "corrected", "refitted", "tags", "all")),
    "coughs-examples-yamnet",
    *(f"{corpus}-examples-none" for corpus in ("finch", "birds", "coughs")),
]
EXAMPLES = 5
CHECKS = 10


def draw_examples(rows: list[Row], seed: int) -> list[Row]:
    """Of each label, from different recordings as far as there are enough."""
    rng = random.Random(seed)
    drawn: dict[str, Row] = {}
    for label in sorted({event["label"] for row in rows for event in row["events"]}):
        with_label = [row for row in rows if any(event["label"] == label for event in row["events"])]
        for row in (rng.sample(with_label, len(with_label)) * EXAMPLES)[:EXAMPLES]:
            events = drawn.setdefault(row["filename"], {**row, "events": [], "checked": True})["events"]
            unused = [event for event in row["events"] if event["label"] == label and event not in events]
            events += rng.sample(unused, min(len(unused), 1))
    return list(drawn.values())


def checks(model: Path, rows: list[Row], examples: list[Row]) -> list[Row]:
    """The top detections of each label, one from a recording and none from one with an example of that label."""
    results = hf_bsed.load(model, threshold=0.02)([row["audio"] for row in rows])
    found = [(event, row) for row, events in zip(rows, results, strict=True) for event in events]
    used = {(event["label"], row["filename"]) for row in examples for event in row["events"]}
    left = {label: CHECKS for label, _ in used}
    checked: dict[str, Row] = {}
    for event, row in sorted(found, key=lambda pair: -pair[0]["score"]):
        label = event["label"]
        if not left[label] or (label, row["filename"]) in used:
            continue
        left[label] -= 1
        used.add((label, row["filename"]))
        is_right = any(true["label"] == label and iou(true, event) >= 0.3 for true in row["events"])
        verdicts = checked.setdefault(row["filename"], {**row, "events": [], "absent": [], "checked": True})
        verdicts["events" if is_right else "absent"].append(event)
    return list(checked.values())


def run(name: str, args: argparse.Namespace) -> tuple[dict[str, Any], float]:
    """The report, and the processor seconds of training."""
    corpus, source, classifier = name.split("-")
    training = rows_of(args.data / corpus / "train.tsv")
    given = rows_of(args.data / corpus / "examples.tsv") if corpus == "birds" else []
    random.Random(0).shuffle(training)
    if args.develop:
        shown = {row["filename"] for row in given}
        test = [row for row in training if row["filename"] not in shown][: len(training) // 4]
        training = [row for row in training if row not in test]
    else:
        test = rows_of(args.data / corpus / "test.tsv")
    if source == "none":
        return hf_bsed.evaluate("birdnet", test, label_map=args.species), 0.0

    examples = (
        [{**row, "checked": True} for row in given] if given and not args.seed else draw_examples(training, args.seed)
    )
    sources = {"all": [training], "tags": [as_tags(training)]}.get(source, [examples, as_unlabelled(training)])
    settings: dict[str, Any] = {"minutes": 10 if source == "all" else args.minutes}
    if classifier != "none":
        settings["classifier"] = classifier
    if source in ("corrected", "refitted"):
        first = args.output / f"{corpus}-examples-{classifier}-{args.seed}"
        sources.append(checks(first, training, examples))
        if source == "corrected":
            sources = sources[1:]
            settings |= {"start_from": first, "keep_labels": True}
    else:
        shutil.rmtree(cache_folder() / "embeddings", ignore_errors=True)
    folder = args.output / f"{name}-{args.seed}"
    began = time.process_time()
    hf_bsed.train(sources, folder, **settings)
    seconds = time.process_time() - began
    return hf_bsed.evaluate(folder, test), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--species", type=Path, required=True, help="the species of each label of birds")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--only", nargs="+", default=ROWS, metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--seed", type=int, default=0, help="of the draw of examples; 0 takes examples.tsv for birds")
    parser.add_argument("--minutes", type=float, default=3, help="for a network, if one is trained on examples")
    parser.add_argument("--develop", action="store_true")
    args = parser.parse_args()
    configure_logging()
    print("| Row | Event mAP | PSDS1 | Collar F1 | Processor seconds |\n| --- | ---: | ---: | ---: | ---: |")
    for name in args.only:
        report, seconds = run(name, args)
        line = "| {} | {average_precision:.3f} | {psds1:.3f} | {collar_f1:.3f} | {:.0f} |"
        print(line.format(name, seconds, **report), flush=True)


if __name__ == "__main__":
    main()
