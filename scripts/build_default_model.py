"""Build a model to bundle from the corpus of `build_corpus.py`: train, add a tagger, choose labels and thresholds.

    python scripts/build_default_model.py CORPUS --yamnet yamnet.tflite --work runs/default --output new-model

It goes on from the bundled weights, or --set start_from=DIR. With bfloat16, add --set mixed_precision=bf16.
Run the same command again to resume. Only the corpus is read; `check_default_model.py` scores the result.
"""

import argparse
import copy
import functools
import multiprocessing
import time
from pathlib import Path
from typing import Any

import torch
from corpus.card import FACTS, source_facts
from corpus.collage import Collages
from corpus.held_out import Row, choose_thresholds, held_out_precision
from corpus.labels import LABELS
from corpus.learner import TaughtLearner
from corpus.tagging import with_tagger
from corpus.yamnet import Yamnet
from safetensors.torch import load_file, save_file

import hf_bsed
from hf_bsed.audio.sources import read_audio
from hf_bsed.cli.common import configure_logging, parse_settings
from hf_bsed.core.bundled import DEFAULT_GRAPH
from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.hub.export import export
from hf_bsed.labels.rows import read_records
from hf_bsed.model.cards import write_card
from hf_bsed.nn.tagger import Tagger
from hf_bsed.training.run import run
from hf_bsed.training.split import split_recordings

RATE = 16_000
RECIPE = Path(__file__).parent / "recipes" / "default.yaml"
HELD_OUT = 0.15
LEAST_PRECISION, LEAST_HELD_OUT = 0.6, 3  # that a label needs, on so many source recordings
#: How much more often than others these are drawn: real recordings are full of them, in endless variety.
WEIGHTS = {
    "Speech": 5.0,
    "Music": 4.0,
    "Alarm": 2.0,
    "Cough": 2.0,
    "Gunshot, gunfire": 1.5,
    "Baby cry, infant cry": 1.5,
}
PROPOSAL_FLOOR = 0.1
HEAD = "taught_head.safetensors"
NOTICE = "The default model's weights are CC BY-NC 4.0: for non-commercial use only."


def read_corpus(corpus: Path) -> tuple[list[Row], list[Row]]:
    """The clips to train on and those held out, by source recording. Real scenes serve as backgrounds."""
    spans = {**hf_bsed.read_labels(corpus / "spans.tsv"), **hf_bsed.read_labels(corpus / "coughs.tsv")}
    rows = []
    for table in ("clips.tsv", "coughs_manifest.tsv"):
        for record in read_records(corpus / table, ["filename"]):
            events = spans.get(record["filename"], [])
            role = "event" if events else "other" if record["role"] == "other" else "background"
            weight = WEIGHTS.get(record["label"], 1.0) if events else 1.0
            about = {"audio": corpus / "audio" / record["filename"], "is_known": record["role"] != "scene"}
            rows.append({**record, **about, "events": events, "role": role, "weight": weight})
    held = {recording.row for recording in split_recordings(recordings_of(rows), HELD_OUT)[1]}
    return [row for i, row in enumerate(rows) if i not in held], [row for i, row in enumerate(rows) if i in held]


def decoded(rows: list[Row]) -> list[Row]:
    with multiprocessing.Pool() as pool:
        sounds = pool.map(functools.partial(read_audio, sampling_rate=RATE), [row["audio"] for row in rows], 32)
    return [{**row, "audio": {"array": sound, "sampling_rate": RATE}} for row, sound in zip(rows, sounds, strict=True)]


def train(corpus: Path, yamnet: Path, work: Path, settings: dict[str, Any]) -> None:
    training, held_out = read_corpus(corpus)
    splits = {"train": decoded(training), "validation": decoded([row for row in held_out if row["is_known"]])}
    made: list[TaughtLearner] = []

    def learner(*arguments: Any) -> TaughtLearner:
        made.append(TaughtLearner(Yamnet(yamnet), splits["train"], *arguments))
        return made[-1]

    torch.backends.cudnn.benchmark = True
    run(splits, work, RECIPE, {"rooms": corpus / "rooms", **settings}, time.monotonic(), learner)
    save_file(made[-1].taught_head(), work / HEAD)


@torch.no_grad()
def sample_stretches(model: Any, clips: list[Row], count: int = 2400) -> torch.Tensor:
    """What a tagger would read in so many collages."""
    collages = Collages(decoded(clips), model.config.labels, model.config.timing.window_samples)
    return torch.cat([Tagger.stretches(model.embed(collages(12)[0])).flatten(0, 1) for _ in range(count // 12)])


def with_labels(model: Any, labels: list[str]) -> Any:
    """The model with only these labels, in this order."""
    ids, config = [model.config.label2id[label] for label in labels], copy.deepcopy(model.config)
    config.id2label, config.label2id = dict(enumerate(labels)), {label: i for i, label in enumerate(labels)}
    result = hf_bsed.BsedForSoundEventDetection(config)
    by_label = ("start_head.", "end_head.", "tagger.output.")
    result.load_state_dict({k: v[ids] if k.startswith(by_label) else v for k, v in model.state_dict().items()})
    return result.eval()


def save(model: Any, folder: Path) -> None:
    """The model with its card, and as the ONNX graph that the commands run."""
    model.save_pretrained(folder)
    write_card(model.config, folder, "default")
    (folder / DEFAULT_GRAPH.name).write_bytes(export(model)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--yamnet", type=Path, required=True)
    parser.add_argument("--work", type=Path, required=True, help="where training keeps its checkpoint")
    parser.add_argument("--output", type=Path, required=True, help="such as hf_bsed/default_model")
    parser.add_argument("--set", action="append", default=[], metavar="SETTING=VALUE")
    args = parser.parse_args()
    configure_logging()
    if not (args.work / "config.json").exists():
        train(args.corpus, args.yamnet, args.work, parse_settings(args.set))
    training, held_out = read_corpus(args.corpus)
    torch.manual_seed(0)
    model = hf_bsed.load(args.work, device="cpu").model
    model = with_tagger(model, load_file(args.work / HEAD), sample_stretches(model, training))
    pipe, known = hf_bsed.load(model), [row for row in held_out if row["is_known"]]
    pipe.model.config.score_pivots, pipe.model.config.drop_fillers = {}, True
    pipe.model.config.proposal_floor, pipe.model.config.proposal_fitting = PROPOSAL_FLOOR, True
    found = held_out_precision(pipe, [row for row in known if row["source"] != "synthesis"])
    print(
        "\n".join(f"{precision:.2f} on {count:3d} recordings: {label}" for label, (precision, count) in found.items())
    )
    works = [label for label in LABELS if found[label][0] >= LEAST_PRECISION and found[label][1] >= LEAST_HELD_OUT]
    model = with_labels(pipe.model, works)
    config = model.config
    config.set_operating_points("epn", choose_thresholds(hf_bsed.load(model), known))
    summary = f"The model inside hf-bsed. It finds {config.num_labels} everyday sounds, under their AudioSet names."
    kept = {name: config.card[name] for name in ("training_data", "settings")}
    config.card = {**kept, **FACTS, "summary": summary, "sources": source_facts(training), "results": []}
    config.card["held_out"] = {label: [round(found[label][0], 2), found[label][1]] for label in config.labels}
    config.notice = NOTICE
    save(model, args.output)


if __name__ == "__main__":
    main()
