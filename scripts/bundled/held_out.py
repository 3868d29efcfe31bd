"""What held-out recordings say of a model: which labels work, and at which thresholds."""

from typing import Any

import numpy as np
from corpus.clip import RATE, Samples
from scipy.ndimage import gaussian_filter1d

from hf_bsed.datasets.recordings import recordings_of
from hf_bsed.evaluation.metrics.tags import average_precision
from hf_bsed.training.sampling.effects import Rng, noise
from hf_bsed.training.sampling.scenes import SceneMixer
from hf_bsed.training.store import AudioStore
from hf_bsed.training.validation import THRESHOLDS

from . import gates
from .split import Row

_PRIOR_RECORDINGS = 10  # a label with this many trusts its own F1 curve as much as the labels' mean


def top_scores(pipe: Any, sounds: list[Any]) -> np.ndarray:
    """Each sound's best event score for each label."""
    scores, ids = np.zeros((len(sounds), pipe.model.config.num_labels)), pipe.model.config.label2id
    for row, events in zip(scores, pipe(sounds, threshold=0.02), strict=True):
        for event in events:
            row[ids[event["label"]]] = max(row[ids[event["label"]]], event["score"])
    return scores


def truth_of(labels: list[str], events: list[list[Any]]) -> np.ndarray:
    return np.array([[any(event["label"] == label for event in own) for label in labels] for own in events])


def held_out_precision(pipe: Any, clips: list[Row]) -> dict[str, tuple[float, int]]:
    """Each label's average precision, and its number of source recordings. A recording has its best clip's score."""
    labels = pipe.model.config.labels
    recordings, owners = np.unique([(clip["group"], clip["label"]) for clip in clips], axis=0, return_inverse=True)
    scores = np.zeros((len(recordings), len(labels)))
    np.maximum.at(scores, owners.ravel(), top_scores(pipe, [clip["audio"] for clip in clips]))
    truth = recordings[:, 1:] == np.array(labels)
    return {
        label: (average_precision(own, true, max(true.sum(), 1)), int(true.sum()))
        for label, own, true in zip(labels, scores.T, truth.T, strict=True)
    }


def _is_right(event: Row, truth: list[Any]) -> bool:
    own = [true for true in truth if true["label"] == event["label"]]
    common = sum(max(min(event["end"], true["end"]) - max(event["start"], true["start"]), 0) for true in own)
    return 2 * common >= event["end"] - event["start"]


def _f1_curves(pipe: Any, sounds: list[Any], truths: list[list[Any]]) -> np.ndarray:
    """By label and threshold: of the share of events that are right, and of the sounds with the label that get one."""
    config = pipe.model.config
    reported, right, found = np.zeros((3, config.num_labels, len(THRESHOLDS)))
    for events, truth in zip(pipe(sounds, threshold=0.02), truths, strict=True):
        hits = np.zeros_like(right)
        for event in events:
            label, above = config.label2id[event["label"]], event["score"] >= THRESHOLDS
            reported[label] += above
            hits[label] += above * _is_right(event, truth)
        right += hits
        found += hits > 0
    precision, recall = right / reported.clip(1), found / truth_of(config.labels, truths).sum(0).clip(1)[:, None]
    return gaussian_filter1d(2 * precision * recall / (precision + recall + 1e-9), 2, mode="nearest")


def _noises(rng: Rng, count: int = 200) -> list[Samples]:
    """Steady noise, unbroken and through a gate."""
    steady = [0.05 * noise(10 * RATE, RATE, rng) for _ in range(count)]
    return steady + [sound * gates.gains(gates.openings(10, [], rng), len(sound), rng) for sound in steady]


def choose_thresholds(pipe: Any, clips: list[Row], count: int = 1000) -> dict[str, float]:
    """Near the peak of F1 on held-out clips and scenes mixed from them, but above what noise scores."""
    config, rng = pipe.model.config, np.random.default_rng(1)
    store = AudioStore(recordings_of(clips), RATE)
    mixer = SceneMixer(store, store.recordings, config.timing, seed=1)
    sounds = [(store.samples(clip), clip.events) for clip in store.recordings] + [mixer[n][:2] for n in range(count)]
    f1 = _f1_curves(pipe, [samples for samples, _ in sounds], [events for _, events in sounds])
    sizes = np.array([[len({c["group"] for c in clips if c["events"] and c["label"] == k})] for k in config.labels])
    f1 = sizes * f1 + _PRIOR_RECORDINGS * f1.mean(0)
    # Unfamiliar recordings score lower than held-out ones, so the lowest threshold that is nearly as good is taken.
    best = THRESHOLDS[(f1 >= 0.97 * f1.max(1, keepdims=True)).argmax(1)]
    floor = top_scores(pipe, _noises(rng)).max(0) + 0.05
    return dict(
        zip(config.labels, np.maximum(best, floor).clip(config.proposal_floor, 0.95).round(2).tolist(), strict=True)
    )
