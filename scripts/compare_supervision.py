"""What each kind of supervision is worth: train on times, tags, a tenth, examples and corrections, and score each.

    OMP_NUM_THREADS=1 python scripts/compare_supervision.py DATA --output runs/kinds [--only birds-all ...]

DATA holds `birds/` and `coughs/`, each with `audio/`, `train.tsv` and `test.tsv`, and `birds/examples.tsv`. The same
command resumes. To choose settings, add --develop: a quarter of the training files then stands in for the test.
"""

import argparse
import json
import random
from pathlib import Path
from typing import Any

from runs import claim

import hf_bsed
from hf_bsed.cli.common import configure_logging, parse_settings
from hf_bsed.core.events import Event
from hf_bsed.storage.atomic import write_text

MINUTES = {"birds": 20, "coughs": 10}
KINDS = ("all", "tags", "tenth", "tenth+tags")
SHORT = {"examples": 6, "corrected": 6, "added": 3, "alone": 3}  # minutes, on birds
ROWS = [f"{corpus}-{kind}" for corpus in MINUTES for kind in KINDS] + [f"birds-{kind}" for kind in SHORT]
CHECKED = 200
NEW_LABEL = "Sylcan_song"  # the commonest; `added` joins it to the bundled model's labels, and `alone` replaces them
Row = dict[str, Any]


def rows_of(table: Path) -> list[Row]:
    return [
        {"audio": table.parent / "audio" / name, "filename": name, "events": own}
        for name, own in hf_bsed.read_labels(table).items()
    ]


def as_tags(rows: list[Row]) -> list[Row]:
    return [{**row, "events": None, "tags": sorted({event["label"] for event in row["events"]})} for row in rows]


def as_unlabelled(rows: list[Row]) -> list[Row]:
    return [{**row, "events": [], "checked": True} for row in rows]


def with_one_label(rows: list[Row]) -> list[Row]:
    return [{**row, "events": [event for event in row["events"] if event["label"] == NEW_LABEL]} for row in rows]


def iou(first: Event, second: Event) -> float:
    common = min(first["end"], second["end"]) - max(first["start"], second["start"])
    return common / (max(first["end"], second["end"]) - min(first["start"], second["start"]))


def checks(model: Path, rows: list[Row]) -> list[Row]:
    """The top detections of each label, with the verdicts that the labels give them."""
    detect = hf_bsed.load(model, threshold=0.02)
    found = [(event, row) for row, own in zip(rows, detect([r["audio"] for r in rows]), strict=True) for event in own]
    found.sort(key=lambda pair: -pair[0]["score"])
    labels = detect.model.config.labels
    checked: dict[str, Row] = {}
    for label in labels:
        for event, row in [pair for pair in found if pair[0]["label"] == label][: CHECKED // len(labels)]:
            is_right = any(true["label"] == label and iou(true, event) >= 0.3 for true in row["events"])
            own = checked.setdefault(row["filename"], {**row, "events": [], "absent": [], "checked": True})
            own["events" if is_right else "absent"].append(event)
    return list(checked.values())


def run(name: str, args: argparse.Namespace) -> dict[str, Any]:
    corpus, kind = name.split("-")
    training, examples = rows_of(args.data / corpus / "train.tsv"), []
    if corpus == "birds":
        examples = [{**row, "checked": True} for row in rows_of(args.data / corpus / "examples.tsv")]
    random.Random(0).shuffle(training)
    if args.develop:
        shown = {row["filename"] for row in examples}
        test = [row for row in training if row["filename"] not in shown][: len(training) // 4]
        training = [row for row in training if row not in test]
    else:
        test = rows_of(args.data / corpus / "test.tsv")
    tenth, rest = training[: len(training) // 10], training[len(training) // 10 :]
    start: dict[str, Any] = {}
    if kind in ("added", "alone"):
        training, test = with_one_label(training), with_one_label(test)
        start = {"start_from": "default", "keep_labels": kind == "added"}
    sources = {
        **dict.fromkeys(("all", "added", "alone"), [training]),
        "tags": [as_tags(training)],
        "tenth": [tenth],
        "tenth+tags": [tenth, as_tags(rest)],
    }.get(kind, [examples, as_unlabelled(training)])
    if kind == "corrected":
        run("birds-examples", args)
        start = {"start_from": str(first := args.output / f"birds-examples-{args.seed}"), "keep_labels": True}
        sources.append(checks(first, training))
    folder, settings = args.output / f"{name}-{args.seed}", parse_settings(args.set)
    if not (folder / "config.json").exists():
        length = {} if "steps" in settings else {"minutes": SHORT.get(kind, MINUTES[corpus])}
        hf_bsed.train(sources, folder, **{**length, **start, "seed": args.seed, **settings})
    if not (folder / "report.json").exists():
        write_text(folder / "report.json", json.dumps(hf_bsed.evaluate(folder, test)))
    return json.loads((folder / "report.json").read_text(encoding="utf-8"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--develop", action="store_true")
    parser.add_argument("--set", action="append", default=[], metavar="SETTING=VALUE")
    args = parser.parse_args()
    configure_logging()
    tables = sorted(args.data.glob("*/*.tsv"))
    claim(args.output, None, parse_settings(args.set), *tables, "develop" if args.develop else "test")
    print("| Training | Event mAP | Tag mAP | PSDS1 | Collar F1 |\n| --- | ---: | ---: | ---: | ---: |")
    for name in args.only:
        line = "| {} | {average_precision:.3f} | {tag_average_precision:.3f} | {psds1:.3f} | {collar_f1:.3f} |"
        print(line.format(name, **run(name, args)), flush=True)


if __name__ == "__main__":
    main()
