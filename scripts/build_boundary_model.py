"""Train the bundled finder `calls`, from generated calls and from clips that may be used commercially.

    python scripts/build_finder.py clips/clips.tsv --work runs/finder --output hf_bsed/calls_model

The table lists clips of ESC-50 and LibriSpeech, each with its own licence. Run the same command again to resume.
"""

import argparse
from pathlib import Path
from typing import Any

from finder.recorded import Recorded, read_clips
from finder.scenes import scene
from finder.synthesis import RATE
from runs import claim

import hf_bsed
from hf_bsed.audio.wav import encode_wav
from hf_bsed.cli.common import configure_logging, parse_settings
from hf_bsed.loading.cards import write_card
from hf_bsed.loading.export import export
from hf_bsed.storage.atomic import write_text

RECIPE = Path(__file__).parent / "recipes" / "finder.yaml"
SOURCES = {
    "esc50": "Clips of ESC-50 (Piczak, 2015) from Freesound's contributors, who are named in CREDITS.txt",
    "librispeech": "LibriSpeech (Panayotov et al., 2015), as speech to pass over",
}
FACTS = {
    "summary": "Finds short sounds of animals, and says only when they are. A classifier such as BirdNET names them.",
    "license": "cc-by-4.0",
    "data": "Its training scenes were mixed from generated calls, real calls of mammals, frogs, fowl and people, and "
    "real backgrounds. The real calls' times are rule-labelled. ESC-50 as a collection is CC BY-NC; only those of its "
    "clips were used whose own licence on Freesound is CC0 or CC BY.",
    "limits": [
        "Of real birds it has heard only crows and fowl. The results above are on generated scenes.",
        "It hears up to 15 kHz. Calls that overlap are reported as one.",
    ],
}


def source_facts(recorded: Recorded) -> list[dict[str, Any]]:
    facts = []
    for name, credit in SOURCES.items():
        records = [record for record in recorded.used if record["filename"].startswith(name)]
        minutes = round(sum(float(record["seconds"]) for record in records) / 60, 1)
        licences = ", ".join(sorted({record["licence"] for record in records}))
        facts.append({"name": name, "minutes": minutes, "licence": licences, "credit": credit})
    return facts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("clips", type=Path)
    parser.add_argument("--work", type=Path, required=True, help="where training keeps its checkpoint")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--scenes", type=int, default=6000)
    parser.add_argument("--set", action="append", default=[], metavar="SETTING=VALUE")
    args = parser.parse_args()
    configure_logging()
    settings = parse_settings(args.set)
    claim(args.work, RECIPE, settings, args.clips, args.scenes)
    recorded = read_clips(args.clips)
    trained = args.work / "model"
    if not (trained / "config.json").exists():
        scenes = (scene(seed, recorded) for seed in range(args.scenes))
        rows = [{"audio": encode_wav(samples, RATE), "events": events} for samples, events in scenes]
        hf_bsed.train(rows, trained, RECIPE, **settings)
    model = hf_bsed.load(trained, device="cpu").model
    model.config.card |= {**FACTS, "sources": source_facts(recorded)}
    model.save_pretrained(args.output)
    write_card(model.config.settings, args.output, "calls")
    (args.output / "model.onnx").write_bytes(export(model)[0])
    credits = {f"{record['licence']}: {record['credit']}" for record in recorded.used}
    write_text(args.output / "CREDITS.txt", "\n".join([*sorted(credits), ""]))


if __name__ == "__main__":
    main()
