"""Tune the learning rate and the IoU weight on the validation split, as the paper does.

    python scripts/sweep.py LABELS --recipe as10-beats --output runs/sweep --learning-rates 3e-5 7e-5 1.5e-4

Run the same command again to resume. It can be started with `accelerate launch`.
"""

import argparse
import itertools
from pathlib import Path

from runs import claim

import hf_bsed
from hf_bsed.cli.common import configure_logging, parse_settings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("labels")
    parser.add_argument("--audio-dir")
    parser.add_argument("--recipe")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--learning-rates", type=float, nargs="+", required=True)
    parser.add_argument("--iou-weights", type=float, nargs="+", default=[0.5, 1.0, 2.0, 4.0])
    parser.add_argument("--set", action="append", default=[], metavar="SETTING=VALUE")
    args = parser.parse_args()
    configure_logging()
    dataset, settings, rows = hf_bsed.load_dataset(args.labels, args.audio_dir), parse_settings(args.set), []
    claim(args.output, args.recipe, settings, args.labels)
    for rate, weight in itertools.product(args.learning_rates, args.iou_weights):
        folder = args.output / f"lr{rate:g}-iou{weight:g}"
        if not (folder / "config.json").exists():
            hf_bsed.train(
                dataset, folder, args.recipe, **{**settings, "learning_rate": rate, "iou_loss_weight": weight}
            )
        results = hf_bsed.BsedConfig.from_pretrained(folder).card.get("results")
        if not results:
            parser.error("A sweep needs validation data: add --set validation_fraction=0.1.")
        rows.append((results[0]["psds1"], results[0]["collar_f1"], rate, weight, folder))
    print("| PSDS1 | Collar F1 | Learning rate | IoU weight | Model |\n| ---: | ---: | ---: | ---: | --- |")
    for row in sorted(rows, reverse=True):
        print("| {:.3f} | {:.3f} | {:g} | {:g} | {} |".format(*row))


if __name__ == "__main__":
    main()
