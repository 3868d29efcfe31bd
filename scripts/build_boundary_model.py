"""Train the bundled boundary network, from generated songs and from recordings that may be used commercially.

    python scripts/build_boundary_model.py clips/clips.tsv --held-out scenes/credits.tsv --yellowstone YSL \
        --output hf_bsed/boundary_model

The table lists isolated clips, each with its own licence, and YSL is a clone of https://github.com/rosuH/YSL.
"""

import argparse
import os
from pathlib import Path

from boundaries.bank import build_bank
from boundaries.card import card, credits
from boundaries.recorded import clips, yellowstone
from boundaries.training import train

from hf_bsed.cli.common import configure_logging
from hf_bsed.model.boundaries import BoundaryConfig, BoundaryModel
from hf_bsed.storage.atomic import staged_files


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("clips", type=Path)
    parser.add_argument("--held-out", type=Path, required=True, help="the credits of the test scenes")
    parser.add_argument("--yellowstone", type=Path, required=True)
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--from", dest="start", type=Path, help="a boundary network to go on training")
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--singers", type=int, default=14_000)
    parser.add_argument("--batch-size", type=int, default=160)
    parser.add_argument("--processes", type=int, default=max((os.cpu_count() or 1) - 2, 1))
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    configure_logging()
    recordings = [*clips(args.clips, args.held_out), *yellowstone(args.yellowstone)]
    bank = build_bank(recordings, args.singers, args.processes)
    model = BoundaryModel.from_pretrained(args.start) if args.start else BoundaryModel(BoundaryConfig())
    model.config.num_scenes += train(model.network, bank, 60 * args.minutes, args.batch_size, args.processes, args.seed)
    with staged_files(args.output) as folder:
        model.save_pretrained(folder)
        (folder / "model.onnx").write_bytes(model.to_onnx())
        (folder / "README.md").write_text(card(model, recordings), encoding="utf-8")
        (folder / "CREDITS.txt").write_text(credits(recordings), encoding="utf-8")


if __name__ == "__main__":
    main()
