"""Measure what starting from a model gains over training from scratch, with a few minutes of labels.

    python scripts/compare_starts.py TRAIN_LABELS TEST_LABELS --output runs/starts --minutes 1 2 5

Run the same command again to resume.
"""

import argparse
from pathlib import Path

import numpy as np
from runs import claim

import hf_bsed
from hf_bsed.audio.sources import measure
from hf_bsed.cli.common import parse_settings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("train")
    parser.add_argument("test")
    parser.add_argument("--from", dest="start", default="default")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--minutes", type=float, nargs="+", default=[1, 2, 5])
    parser.add_argument("--collar", type=float, default=0.2)
    parser.add_argument("--set", action="append", default=[], metavar="SETTING=VALUE")
    args = parser.parse_args()
    dataset, settings = hf_bsed.load_dataset(args.train).shuffle(seed=0), parse_settings(args.set)
    claim(args.output, None, {**settings, "start_from": args.start, "collar": args.collar}, args.train)
    reached = np.cumsum([measure(row["audio"]) for row in dataset]) / 60
    print(f"| Minutes | From scratch | From {args.start} |\n| ---: | ---: | ---: |")
    for minutes in args.minutes:
        part, cells = dataset.take(max(1, int((reached <= minutes).sum()))), []
        for name, start in (("scratch", None), ("tuned", args.start)):
            folder = args.output / f"{minutes:g}-{name}"
            if not (folder / "config.json").exists():
                hf_bsed.train(part, folder, start_from=start, collar=args.collar, **settings)
            cells.append("{psds1:.3f} / {collar_f1:.3f}".format(**hf_bsed.evaluate(folder, args.test, args.collar)))
        print(f"| {minutes:g} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
