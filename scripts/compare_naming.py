"""What a second stage is worth, from no labels to all times. `benchmark_examples.py` measures examples.

    OMP_NUM_THREADS=1 python scripts/compare_naming.py DATA --species birds_species.tsv --output runs/naming

DATA holds `birds/`, with `audio/`, `train.tsv` and `test.tsv`.
A row is named corpus-source-classifier. To choose settings, add --develop: a quarter of the training files then stands
in for the test. Each row begins with an empty cache of embeddings.
"""

import argparse
import random
import shutil
import time
from pathlib import Path
from typing import Any

from compare_supervision import as_tags, rows_of

import hf_bsed
from hf_bsed.cli.common import configure_logging
from hf_bsed.storage.cache import cache_folder

ROWS = [f"birds-{source}-birdnet" for source in ("none", "tags", "all")]


def run(name: str, args: argparse.Namespace) -> tuple[dict[str, Any], float]:
    """The report, and the processor seconds of training."""
    corpus, source, classifier = name.split("-")
    training = rows_of(args.data / corpus / "train.tsv")
    random.Random(0).shuffle(training)
    if args.develop:
        test = training[: len(training) // 4]
        training = [row for row in training if row not in test]
    else:
        test = rows_of(args.data / corpus / "test.tsv")
    if source == "none":
        return hf_bsed.evaluate("birdnet", test, label_map=args.species, unit="part"), 0.0

    sources = training if source == "all" else as_tags(training)
    shutil.rmtree(cache_folder() / "embeddings", ignore_errors=True)
    folder = args.output / name
    began = time.process_time()
    hf_bsed.train(sources, folder, classifier=classifier, minutes=10)
    seconds = time.process_time() - began
    return hf_bsed.evaluate(folder, test), seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--species", type=Path, required=True, help="the species of each label of birds")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--only", nargs="+", default=ROWS, metavar="ROW", help=", ".join(ROWS))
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
