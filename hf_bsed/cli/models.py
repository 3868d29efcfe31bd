"""The commands that take a model somewhere: `convert`, `push`, `export` and `demo`."""

import argparse
import logging
from pathlib import Path
from typing import Any

from ..app import demo
from ..hub.cards import card_text, write_card
from ..hub.convert import convert_checkpoint
from ..hub.loading import load, load_model
from ..hub.push import push_model
from ..onnx.export import export
from .common import MODEL_HELP

logger = logging.getLogger(__name__)


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("convert", help="convert a PretrainedSED, EfficientSED or BEATs checkpoint")
    parser.add_argument("checkpoint")
    parser.add_argument("--output", required=True, metavar="MODEL_DIR")
    parser.set_defaults(run=_convert)

    parser = commands.add_parser("push", help="upload a model, with its card, to the Hugging Face Hub")
    parser.add_argument("model", metavar="MODEL_DIR")
    parser.add_argument("repo_id")
    parser.add_argument("--private", action="store_true", default=None, help="if the repository is new")
    parser.set_defaults(run=_push)

    parser = commands.add_parser("export", help="write a model as one ONNX file")
    parser.add_argument("model", help="a folder, Hub id or short name such as 'default'")
    parser.add_argument("--output", required=True, metavar="FILE.onnx")
    parser.add_argument("--int8", action="store_true", help="8-bit dense layers: smaller, and faster for transformers")
    parser.set_defaults(run=_export)

    parser = commands.add_parser("demo", help="try a model in the browser")
    parser.add_argument("--model", help=MODEL_HELP)
    parser.add_argument("--host", default="127.0.0.1", help="default: this computer only")
    parser.add_argument("--port", type=int, help="default: the first free one from 7860")
    parser.set_defaults(run=_demo)


def _convert(args: argparse.Namespace) -> None:
    model = convert_checkpoint(args.checkpoint)
    model.save_pretrained(args.output)
    write_card(model.config, args.output)
    logger.info("Saved a %s model in %s. %s", model.config.encoder, args.output, model.config.notice)


def _push(args: argparse.Namespace) -> None:
    model, readme = load_model(args.model), Path(args.model, "README.md")
    card = readme.read_text(encoding="utf-8") if readme.is_file() else None
    if card == card_text(model.config, readme.resolve().parent.name):  # unedited, so it can name the repository instead
        card = None
    print(push_model(model, args.repo_id, card, private=args.private))


def _export(args: argparse.Namespace) -> None:
    difference = export(load_model(args.model), args.output, args.int8)
    size = Path(args.output).stat().st_size / 1e6
    logger.info(
        "Wrote %s (%.1f MB). On a test signal its presence is within %.1g of torch's.", args.output, size, difference
    )


def _demo(args: argparse.Namespace) -> None:
    demo.serve(demo.build(load(args.model)), args.host, args.port)
