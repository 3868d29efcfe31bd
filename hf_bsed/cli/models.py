"""The commands that take a model somewhere: `convert`, `push` and `export`."""

import argparse
import json
import logging
from pathlib import Path

from ..core.paths import digest, is_device, stamp
from ..loading.cards import card_text
from ..loading.convert import convert_checkpoint
from ..loading.export import export, facts
from ..loading.push import push_model
from ..loading.resolving import model_files, resolve
from ..loading.saving import save_model
from ..storage.places import Outputs

logger = logging.getLogger(__name__)


def convert(args: argparse.Namespace) -> None:
    with Outputs() as outputs:
        place = outputs.folder(args.output)
        model = convert_checkpoint(args.checkpoint)
        save_model(model, place)
    logger.info("Saved a %s model in %s. %s", model.config.encoder, args.output, model.config.notice)


def push(args: argparse.Namespace) -> None:
    model = resolve(args.model).load()
    readme = Path(args.model, "README.md")
    card = readme.read_text(encoding="utf-8") if readme.is_file() else None
    if card == card_text(
        model.config.settings, readme.resolve().parent.name
    ):  # unedited, so it can name the repository instead
        card = None
    print(push_model(model, args.repo_id, card, private=not args.public))


def export_model(args: argparse.Namespace) -> None:
    files = model_files(args.model)
    beside = None if is_device(args.output) else f"{args.output}.json"
    with Outputs(files) as outputs:
        place = outputs.file(args.output)
        place_beside = beside and outputs.file(beside)
        model = resolve(args.model).load()
        data, difference = export(model, args.int8)
        inputs = digest("export", [stamp(file) for file in files if not file.is_dir()])
        place.write(args.output, data, inputs)
        logger.info("Wrote %s (%.1f MB).", args.output, len(data) / 1e6)
        if beside and place_beside:
            place_beside.write(beside, json.dumps(facts(model.config), indent=2, ensure_ascii=False) + "\n", inputs)
            logger.info("Its labels, thresholds and timing are in it, and in %s too.", beside)
    if model.config.second_stage:
        logger.warning("Its graph is the first stage alone. hf-bsed adds the second, from the file's metadata.")
    if difference is None:
        logger.warning("It was not checked against torch, as onnxruntime is not installed.")
    else:
        logger.info("On a test signal its presence is within %.1g of torch's.", difference)
