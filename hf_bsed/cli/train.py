"""`hf-bsed train`."""

import argparse
import logging
import os
import time
from pathlib import Path
from typing import Any

from ..data.clips import is_clip_table, load_clips
from ..data.loading import load_dataset
from ..outputs.places import Outputs
from ..training.recipe import load_recipe
from .common import parse_settings

logger = logging.getLogger(__name__)

_SETTINGS = (
    "start_from keep_labels steps minutes target_precision seed device scenes push_to_hub report_to restart finish"
)


def run(args: argparse.Namespace) -> None:
    began, is_main = time.monotonic(), os.environ.get("RANK", "0") == "0"
    settings = {name: getattr(args, name) for name in _SETTINGS.split() if getattr(args, name) is not None}
    settings |= parse_settings(args.set)
    if is_clip_table(Path(args.sources[0])):
        settings.setdefault("scenes", True)
    recipe = load_recipe(args.recipe, **settings)
    if recipe.scenes and not recipe.rooms and (rooms := Path(args.sources[0]).resolve().parent / "rooms").is_dir():
        settings["rooms"] = rooms
    with Outputs() as outputs:  # a busy or unwritable output shows before any data is fetched
        if is_main:
            outputs.folder(args.output)
    from ..training.run import run as train

    def load(source: str, split: str) -> Any:
        if recipe.scenes:
            return load_clips(source, args.audio_dir)
        return load_dataset(source, args.audio_dir, split, args.label_column, args.encoding, args.min_score)

    splits = {"train": [load(source, "train") for source in args.sources]}
    splits |= {"validation": [load(args.validation, "validation")]} if args.validation else {}
    settings |= {"examples": args.examples, "unlabelled": args.unlabelled}
    config = train(splits, Path(args.output), args.recipe, settings, began).config
    if not is_main:
        return
    for result in (config.card or {}).get("results", []):
        if "psds1" in result:
            print("Validation: PSDS1 {psds1:.3f}, collar F1 {collar_f1:.3f} ({collar:g} s collar)".format(**result))
        else:
            print("Validation on tags: average precision {tag_average_precision:.3f}, F1 {tag_f1:.3f}".format(**result))
        for label, row in result["per_class"].items():
            print("  {:.3f}  {:.3f}".format(*row.values()), label, sep="  ")
    logger.info("Saved the model and its card in %s.", args.output)
