"""What the builds of the boundary network and of the voice network have in common."""

import argparse
import os
from pathlib import Path

from hf_bsed.model.boundaries import BoundaryModel
from hf_bsed.model.voices import VoiceModel
from hf_bsed.storage.atomic import staged_files

from .bank import Recording
from .recorded import clips, yellowstone

_SOURCES = {
    "esc50": "Clips of ESC-50 (Piczak, 2015), by Freesound's contributors",
    "librispeech": "LibriSpeech (Panayotov et al., 2015)",
    "music": "Excerpts of freely licensed music",
    "ambience": "Freely licensed recordings of weather, fire and vehicles",
    "yellowstone": "The Yellowstone Sound Library, by the National Park Service",
}
_METADATA = """---
library_name: transformers
license: cc-by-4.0
tags:
- sound-event-detection
- hf-bsed
- audio
---

"""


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


def _sources(recordings: list[Recording]) -> str:
    """The rows of a card's table."""
    rows = []
    for source, name in _SOURCES.items():
        own = [recording for recording in recordings if recording.source == source]
        licences = ", ".join(sorted({recording.licence for recording in own}))
        rows.append(f"| {name} | {sum(recording.seconds for recording in own) / 60:.1f} | {licences} |")
    return "\n".join(rows)


def _credits(recordings: list[Recording]) -> str:
    return "".join(sorted({f"{recording.licence}: {recording.credit}\n" for recording in recordings}))


def save(model: BoundaryModel | VoiceModel, card: str, recordings: list[Recording], output: Path) -> None:
    card = card.format(weights=model.num_parameters(), scenes=model.config.num_scenes, sources=_sources(recordings))
    with staged_files(output) as folder:
        model.save_pretrained(folder)
        (folder / "model.onnx").write_bytes(model.to_onnx())
        (folder / "README.md").write_text(_METADATA + card, encoding="utf-8")
        (folder / "CREDITS.txt").write_text(_credits(recordings), encoding="utf-8")
