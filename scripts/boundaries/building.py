"""What the builds of the boundary network and of the voice network have in common."""

import argparse
import os
from pathlib import Path

from hf_bsed.model.boundaries import BoundaryModel
from hf_bsed.model.voices import VoiceModel
from hf_bsed.storage.atomic import staged_files

from .bank import Recording
from .card import credits
from .recorded import clips, yellowstone


def parser_for(description: str | None, minutes: float, singers: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("clips", type=Path, help="a table of isolated clips, each with its own licence")
    parser.add_argument("--held-out", type=Path, required=True, help="the credits of the test scenes")
    parser.add_argument("--yellowstone", type=Path, required=True, help="a clone of https://github.com/rosuH/YSL")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--from", dest="start", type=Path, help="a network to go on training")
    parser.add_argument("--minutes", type=float, default=minutes)
    parser.add_argument("--singers", type=int, default=singers)
    parser.add_argument("--processes", type=int, default=max((os.cpu_count() or 1) - 2, 1))
    parser.add_argument("--seed", type=int, default=0)
    return parser


def recordings_for(args: argparse.Namespace) -> list[Recording]:
    return [*clips(args.clips, args.held_out), *yellowstone(args.yellowstone)]


def save(model: BoundaryModel | VoiceModel, card: str, recordings: list[Recording], output: Path) -> None:
    with staged_files(output) as folder:
        model.save_pretrained(folder)
        (folder / "model.onnx").write_bytes(model.to_onnx())
        (folder / "README.md").write_text(card, encoding="utf-8")
        (folder / "CREDITS.txt").write_text(credits(recordings), encoding="utf-8")
