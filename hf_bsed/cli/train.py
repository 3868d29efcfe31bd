"""`hf-bsed train`."""

import argparse
import logging
import os
import time
from pathlib import Path
from typing import Any

from ..datasets.clips import is_clip_table, load_clips
from ..datasets.loading import load_dataset
from ..datasets.pairing import InSeveralFolders
from ..storage.places import Outputs
from ..training.recipe import load_recipe
from .common import parse_settings

logger = logging.getLogger(__name__)

_SETTINGS = (
    "start_from classifier keep_labels steps minutes target_precision seed device scenes push_to_hub report_to "
    "restart finish method"
)


def run(args: argparse.Namespace) -> None:
    began = time.monotonic()
    is_main = os.environ.get("RANK", "0") == "0"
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
    from ..training.methods import train_since

    splits = {"train": [_load(args, position, "train", recipe.scenes) for position in range(len(args.sources))]}
    if args.validation:
        splits["validation"] = [_load(args, len(args.sources), "validation", recipe.scenes)]
    settings |= {"examples": args.examples, "unlabelled": args.unlabelled}
    config = train_since(began, splits, Path(args.output), args.recipe, settings).config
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


def _load(args: argparse.Namespace, position: int, split: str, is_clips: bool) -> Any:
    """The audio of a source is sought in all folders. If that is unclear and each source has a folder, in that one."""
    sources = [*args.sources, args.validation] if args.validation else args.sources
    folders = args.audio_dir or []
    if is_clips:
        return load_clips(sources[position], folders[position] if len(folders) == len(sources) else folders)
    reading = (split, args.label_column, args.encoding, args.min_score)
    try:
        return load_dataset(sources[position], folders, *reading)
    except InSeveralFolders:
        if len(folders) != len(sources):
            raise
        return load_dataset(sources[position], folders[position], *reading)
