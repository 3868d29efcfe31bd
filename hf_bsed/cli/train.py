"""`hf-bsed train`."""

import argparse
import logging
import os
from pathlib import Path
from typing import Any

from ..data.clips import is_clip_table, load_clips
from ..data.loading import load_dataset
from ..training.recipe import load_recipe, recipe_names
from ..training.run import train
from .common import add_reading_options, parse_settings

logger = logging.getLogger(__name__)

_SETTINGS = ("start_from", "steps", "seed", "scenes", "push_to_hub", "report_to", "restart")


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("train", help="train a detector on labelled recordings")
    parser.add_argument("labels", help="a label file, a folder of audio and label files, or a Hub dataset")
    parser.add_argument("--audio-dir", help="default: audio/ beside the label file, else its folder")
    parser.add_argument("--output", required=True, metavar="MODEL_DIR", help="a stopped run there is resumed")
    parser.add_argument(
        "--recipe", help=f"a YAML file or one of: {', '.join(recipe_names())}; default: chosen from the data"
    )
    parser.add_argument("--from", dest="start_from", metavar="MODEL", help="fine-tune this model, such as 'default'")
    parser.add_argument(
        "--validation", metavar="LABELS", help="validate on these instead of a part of the training data"
    )
    parser.add_argument(
        "--scenes",
        action="store_true",
        default=None,
        help="mix scenes from isolated clips: a table, or a folder per class",
    )
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seed", type=int)
    parser.add_argument("--push-to-hub", metavar="REPO_ID", help="push the model at each evaluation and at the end")
    parser.add_argument("--report-to", metavar="TRACKERS", help="Accelerate's trackers, such as tensorboard,wandb")
    parser.add_argument("--restart", action="store_true", default=None, help="discard a stopped run")
    parser.add_argument(
        "--set", action="append", default=[], metavar="SETTING=VALUE", help="any recipe setting; repeatable"
    )
    add_reading_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    settings = {name: getattr(args, name) for name in _SETTINGS if getattr(args, name) is not None}
    settings |= parse_settings(args.set)
    if is_clip_table(Path(args.labels)):
        settings.setdefault("scenes", True)
    recipe = load_recipe(args.recipe, **settings)
    if recipe.scenes and not recipe.rooms and (rooms := Path(args.labels).resolve().parent / "rooms").is_dir():
        settings["rooms"] = rooms

    def load(source: str, split: str) -> Any:
        if recipe.scenes:
            return load_clips(source, args.audio_dir)
        return load_dataset(source, args.audio_dir, split, args.label_column, args.encoding)

    splits = {
        "train": load(args.labels, "train"),
        **({"validation": load(args.validation, "validation")} if args.validation else {}),
    }
    config = train(splits, args.output, args.recipe, **settings).config
    if os.environ.get("RANK", "0") != "0":
        return
    for result in (config.card or {}).get("results", []):
        print("Validation: PSDS1 {psds1:.3f}, collar F1 {collar_f1:.3f} ({collar:g} s collar)".format(**result))
        for label, row in result["per_class"].items():
            print(f"  {row['psds1']:.3f}  {row['collar_f1']:.3f}  {label}")
    logger.info("Saved the model and its card in %s.", args.output)
