"""Run the paper's Table I and Table II on any labelled data, and write them as Markdown.

    python scripts/compare_methods.py TRAIN_LABELS TEST_LABELS --recipe lungs --output runs/lungs --seeds 3

Every column has the same encoder, steps and augmentation. Post-processing and thresholds are tuned on the
validation split, for each score apart. The test labels are only scored, and with --develop not even that. Run the same
command again to resume.
"""

import argparse
import json
from pathlib import Path
from typing import Any

import numpy as np
import transformers
from retuning import retune
from runs import claim

import hf_bsed
from hf_bsed.audio.sources import read_audio
from hf_bsed.cli.common import configure_logging, parse_settings
from hf_bsed.datasets.classes import select_classes
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.storage.atomic import write_text
from hf_bsed.training.data import TrainingData, decode, gather
from hf_bsed.training.recipe import Recipe, load_recipe
from hf_bsed.training.validation import Validation

#: Each trained variant: its settings, and the ways in which it is decoded.
VARIANTS: dict[str, tuple[dict[str, Any], list[str]]] = {
    "frame": ({"head": "frame"}, ["median", "csebb"]),
    "ours": ({}, ["epn", "fitted"]),
    "red": ({"boundary_loss_weight": 0, "proposal_network": None}, ["csebb"]),
    "ool": ({"proposal_network": None}, ["csebb"]),
    "hsm3": ({"head": "hsm3"}, ["chosen"]),
    "shared": ({"proposal_network": "shared"}, ["epn", "fitted"]),
    "per_class": ({"proposal_network": "per_class"}, ["epn", "fitted"]),
    "single": ({"proposal_network": "single"}, ["epn", "fitted"]),
}
#: The decoders among which validation chooses, for those ways that are no decoder's name.
_DECODERS = {"fitted": ["epn"], "chosen": ["epn", "csebb", "median"]}
_PLAIN = {"proposal_fitting": False}  # the best step is chosen with the paper's own decoding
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


def scores_of(folder: Path, way: str, training_data: TrainingData, test: Any, collar: float) -> dict[str, Any]:
    """Each metric of the model in `folder`, tuned for it. Without `test`, on the validation data."""
    scores: dict[str, Any] = {"decoders": {}}
    for metric in METRICS:
        model = hf_bsed.BsedForSoundEventDetection.from_pretrained(folder, proposal_fitting=way == "fitted")
        validation = Validation(model, training_data)
        validated = {decoder: retune(validation, decoder, metric, collar) for decoder in _DECODERS.get(way, [way])}
        decoder = scores["decoders"][metric] = max(validated, key=validated.__getitem__)
        if test is None:
            scores[metric] = validated[decoder]
        else:
            scores[metric] = hf_bsed.evaluate(model, test, collar, decoder=decoder)[metric]
    return scores


def training_data_of(train: Any, recipe: Recipe, folder: Path) -> TrainingData:
    """The recordings, split as they were for the model in `folder`."""
    timing = hf_bsed.BsedConfig.from_pretrained(folder).timing
    recordings = select_classes(recordings_of(train), recipe.classes)
    return gather(decode(recordings, recipe, timing.sampling_rate), None, recipe, timing, [])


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
            "Full method": (ours, "epn"),
            "With fitting": (ours, "fitted"),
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

    training_data = None
    for seed in range(args.seeds):
        for variant in dict.fromkeys(ours if name == "ours" else name for name in args.only or VARIANTS):
            folder, (changes, ways) = args.output / f"{variant}-{seed}", VARIANTS[variant]
            if (folder / "test.json").exists():
                continue
            if not (folder / "config.json").exists():
                hf_bsed.train(train, folder, args.recipe, **{**settings, **changes, **_PLAIN, "seed": seed})
            training_data = training_data or training_data_of(train, recipe, folder)
            scored = None if args.develop else test
            scores = {way: scores_of(folder, way, training_data, scored, recipe.collar) for way in ways}
            if args.develop:
                print(folder.name, json.dumps(scores), flush=True)
                continue
            write_text(folder / "test.json", json.dumps(scores))
            write_text(args.output / "tables.md", tables(args.output, ours, args.seeds))
    print(tables(args.output, ours, args.seeds))


if __name__ == "__main__":
    main()
