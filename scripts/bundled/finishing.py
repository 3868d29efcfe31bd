"""From the last two rounds' networks to the bundled folder: its tagger, labels, thresholds, card and graph."""

import copy
from pathlib import Path
from typing import Any

import torch
from corpus.labels import LABELS
from safetensors.torch import load_file

import hf_bsed
from hf_bsed.core.bundled import GRAPH
from hf_bsed.core.settings import ALL_EVENTS
from hf_bsed.core.thresholds import with_operating_points
from hf_bsed.loading.cards import write_card
from hf_bsed.loading.export import export
from hf_bsed.storage.atomic import write_text

from .blending import blended
from .card import card_facts, credits
from .distillation import DistillationData
from .held_out import choose_thresholds, held_out_precision
from .split import LEAST_HELD_OUT, Split
from .tagging import calibrate, exempt, sample, with_tagger
from .training import HEAD

LEAST_PRECISION = 0.6
#: Apps rely on these, so they stay even if they fail the rule. The card then says so.
_REQUIRED = ("Alarm", "Bark", "Cough", "Music", "Siren", "Speech")
_DECODING = {
    "score_pivots": {},
    "drop_fillers": True,
    "max_events": ALL_EVENTS,
    "proposal_floor": 0.1,
    "floor_after_tagger": True,
    "window_overlap": 0.08,
}


def with_labels(model: Any, labels: list[str]) -> Any:
    """The model with only these labels, in this order."""
    ids = [model.config.label2id[label] for label in labels]
    config = hf_bsed.BsedConfig.from_dict({**model.config.to_dict(), "id2label": dict(enumerate(labels))})
    result = hf_bsed.BsedForSoundEventDetection(config)
    by_label = ("start_head.", "end_head.", "tagger.output.")
    result.load_state_dict({k: v[ids] if k.startswith(by_label) else v for k, v in model.state_dict().items()})
    return result.eval()


def passing(precisions: dict[str, tuple[float, int]]) -> list[str]:
    """The one rule for every label."""
    return [
        k for k, (precision, count) in precisions.items() if precision >= LEAST_PRECISION and count >= LEAST_HELD_OUT
    ]


def save(model: Any, folder: Path) -> None:
    """The model with its card, and as the ONNX graph that the commands run."""
    model.save_pretrained(folder)
    write_card(model.config.settings, folder, "default")
    (folder / GRAPH).write_bytes(export(model)[0])


def finish(earlier: Path, later: Path, pairs: DistillationData, clips: Split, output: Path) -> None:
    torch.manual_seed(0)
    weights, head = (
        blended(load_file(earlier / name), load_file(later / name)) for name in ("model.safetensors", HEAD)
    )
    model = hf_bsed.BsedForSoundEventDetection(hf_bsed.BsedConfig.from_pretrained(later)).eval()
    model.load_state_dict(weights)
    stretches, truth = sample(model, pairs)
    model = with_tagger(model, head, stretches.flatten(0, 1))
    calibrate(model.tagger, stretches, truth)
    exempt(model.tagger, LABELS.index("Speech"))  # the head has heard hours of it, and the tagger only makes it worse
    model.config.update(copy.deepcopy(_DECODING))

    recorded = [row for row in clips.held_out + clips.non_commercial if row["source"] != "synthesis"]
    precisions = held_out_precision(hf_bsed.load(model), recorded)
    for label in LABELS:
        print("{:.2f} on {:3d} recordings:".format(*precisions[label]), label)
    passed = passing(precisions)
    failed = [label for label in _REQUIRED if label not in passed]
    model = with_labels(model, [label for label in LABELS if label in passed + failed])

    thresholds = choose_thresholds(hf_bsed.load(model), clips.held_out)
    model.config.take(with_operating_points(model.config.settings, "epn", thresholds))
    model.config.card |= card_facts(clips.training, model.config.labels, precisions, failed)
    save(model, output)
    write_text(output / "CREDITS.txt", credits(clips.training))
