"""Run the paper's Table I and Table II on any labelled data, and write them as Markdown.

    python scripts/compare_methods.py TRAIN_LABELS TEST_LABELS --recipe lungs --output runs/lungs --seeds 3

Every column has the same encoder, steps and augmentation. Post-processing and thresholds are tuned on the
validation split; the test labels are only scored, and with --develop not even that. Run the same command again to
resume.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import transformers
from runs import claim

import hf_bsed
from hf_bsed.audio.sources import read_audio
from hf_bsed.cli.common import configure_logging, parse_settings
from hf_bsed.core.files import write_text
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.training.recipe import load_recipe

#: Each trained variant: its settings, and the decoders that it is scored with.
VARIANTS: dict[str, tuple[dict[str, Any], list[str]]] = {
    "frame": ({"head": "frame"}, ["median", "csebb"]),
    "ours": ({}, ["epn"]),
    "red": ({"boundary_loss_weight": 0, "proposal_network": None}, ["csebb"]),
    "ool": ({"proposal_network": None}, ["csebb"]),
    "hsm3": ({"head": "hsm3"}, ["chosen"]),
    "shared": ({"proposal_network": "shared"}, ["epn"]),
    "per_class": ({"proposal_network": "per_class"}, ["epn"]),
    "single": ({"proposal_network": "single"}, ["epn"]),
}
METRICS = {"psds1": "PSDS1", "collar_f1": "Collar F1", "average_precision": "Event mAP"}
_IN_MEMORY = 5000  # recordings; up to this many are decoded once for all runs


def decoded(dataset: Any, sampling_rate: int | None) -> Any:
    """The dataset with its audio decoded, if it is small enough."""
    if sampling_rate is None or len(dataset) > _IN_MEMORY:
        return dataset
    sources = {recording.row: recording.source for recording in recordings_of(dataset)}
    return [
        {**row, "audio": {"array": read_audio(sources[index], sampling_rate), "sampling_rate": sampling_rate}}
        for index, row in enumerate(dataset)
    ]


def cell(folder: Path, variant: str, decoder: str, metric: str, seeds: int) -> str:
    """Mean and standard deviation over the finished seeds, in percent."""
    paths = [folder / f"{variant}-{seed}" / "test.json" for seed in range(seeds)]
    values = [100 * json.loads(path.read_text())[decoder][metric] for path in paths if path.exists()]
    if not values:
        return "-"
    spread = f" ± {np.std(values, ddof=1):.1f}" if len(values) > 1 else ""
    unfinished = f" ({len(values)} of {seeds} seeds)" if len(values) < seeds else ""
    return f"{np.mean(values):.1f}{spread}{unfinished}"


def tables(folder: Path, ours: str, seeds: int) -> str:
    """The three tables."""
    layouts = {
        "Table I: methods": {
            "MF": ("frame", "median"),
            "cSEBB": ("frame", "csebb"),
            "HSM3": ("hsm3", "chosen"),
            "Ours": (ours, "epn"),
        },
        "Table II: components": {
            "Baseline": ("frame", "csebb"),
            "+RED": ("red", "csebb"),
            "+OOL": ("ool", "csebb"),
            "+EPN": (ours, "epn"),
        },
        "Proposal networks": {
            "Shared": ("shared", "epn"),
            "Per class": ("per_class", "epn"),
            "Single": ("single", "epn"),
        },
    }
    lines = []
    for title, columns in layouts.items():
        lines += [f"## {title}", "", f"| | {' | '.join(columns)} |", "| --- |" + " ---: |" * len(columns)]
        for metric, name in METRICS.items():
            lines.append(
                f"| {name} | {' | '.join(cell(folder, *source, metric, seeds) for source in columns.values())} |"
            )
        lines.append("")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("train")
    parser.add_argument("test")
    parser.add_argument("--audio-dir")
    parser.add_argument("--recipe")
    parser.add_argument("--output", type=Path, required=True)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=list(VARIANTS), help="train only these variants")
    parser.add_argument("--develop", action="store_true", help="print validation scores, and leave the test alone")
    parser.add_argument("--set", action="append", default=[], metavar="SETTING=VALUE", help="for every variant")
    args = parser.parse_args()
    configure_logging()
    transformers.logging.disable_progress_bar()
    settings = parse_settings(args.set)
    recipe = load_recipe(args.recipe, **settings)
    ours = "shared" if recipe.proposal_network in ("auto", None) else recipe.proposal_network
    claim(args.output, args.recipe, settings, args.train, args.test)
    train = decoded(hf_bsed.load_dataset(args.train, args.audio_dir), recipe.sampling_rate)
    test = decoded(hf_bsed.load_dataset(args.test, args.audio_dir, split="test"), recipe.sampling_rate)

    for seed in range(args.seeds):
        for variant in dict.fromkeys(ours if name == "ours" else name for name in args.only or VARIANTS):
            folder, (changes, decoders) = args.output / f"{variant}-{seed}", VARIANTS[variant]
            if (folder / "test.json").exists():
                continue
            if not (folder / "config.json").exists():
                hf_bsed.train(train, folder, args.recipe, **{**settings, **changes, "seed": seed})
            if args.develop:
                print(folder.name, json.loads((folder / "config.json").read_text())["card"]["results"], flush=True)
                continue
            scores = {}
            for decoder in decoders:
                report = hf_bsed.evaluate(folder, test, recipe.collar, decoder=None if decoder == "chosen" else decoder)
                scores[decoder] = {key: report[key] for key in (*METRICS, "settings")}
            write_text(folder / "test.json", json.dumps(scores))
            write_text(args.output / "tables.md", tables(args.output, ours, args.seeds))
    print(tables(args.output, ours, args.seeds))


if __name__ == "__main__":
    main()
