"""PSDS1 on real AudioSet Strong labels with jittered and false events, against sed_scores_eval.

python scripts/benchmark_scoring.py audioset_eval_strong.tsv [--peer-clips 500]
"""

import argparse
import resource
import sys
import time
from pathlib import Path

import numpy as np
from scoring_peer import library, score_table

from hf_bsed.core.events import Event, merge_events
from hf_bsed.datasets.audioset import CLIP_LENGTH, read_table
from hf_bsed.evaluation.metrics.comparison import Comparison, Output
from hf_bsed.evaluation.metrics.curves import curves_of_events
from hf_bsed.evaluation.metrics.report import score
from hf_bsed.evaluation.metrics.timeline import as_rows

FALSE_EVENTS = 40  # in a clip


def guess(events: list[Event], labels: list[str], rng: np.random.Generator) -> list[Event]:
    """Most of the true events with moved boundaries, and false ones with lower scores."""
    spans = [(e["label"], *rng.normal([e["start"], e["end"]], 0.08), 5) for e in events if rng.random() < 0.9]
    starts = rng.uniform(0, CLIP_LENGTH, FALSE_EVENTS)
    spans += [(labels[rng.integers(len(labels))], start, start + rng.exponential(), 1) for start in starts]
    found: list[Event] = [
        {"label": label, "start": max(start, 0), "end": min(end, CLIP_LENGTH), "score": rng.beta(height, 3)}
        for label, start, end, height in spans
    ]
    return merge_events(event for event in found if event["end"] > event["start"] + 0.01)


def against_the_peer(reference: list[list[Event]], outputs: list[Output]) -> None:
    began = time.perf_counter()
    ours = np.mean(list(Comparison(reference, outputs).psds1().values()))
    our_time = time.perf_counter() - began

    labels = sorted({event["label"] for events in reference for event in events})
    ids, tables = {label: index for index, label in enumerate(labels)}, {}
    for index, output in enumerate(outputs):
        scores, edges, _ = curves_of_events(as_rows(output.events, ids), labels)
        # Its lowest threshold detects the whole curve; a far end keeps that from counting as a hit.
        tables[str(index)] = score_table(scores, np.append(edges[:-1], 1000), labels)
    truth = {str(i): [(e["start"], e["end"], e["label"]) for e in events] for i, events in enumerate(reference)}
    psds, durations = library().intersection_based.psds, dict.fromkeys(truth, CLIP_LENGTH)
    began = time.perf_counter()
    theirs = psds(tables, truth, durations, dtc_threshold=0.7, gtc_threshold=0.7)[0]
    their_time = time.perf_counter() - began
    print(
        f"{len(reference)} clips: {their_time / our_time:.0f} x the speed of sed_scores_eval "
        f"({our_time:.2f} s against {their_time:.1f} s); PSDS1 {ours:.6f} against {theirs:.6f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", type=Path)
    parser.add_argument("--peer-clips", type=int, default=500, help="how many clips both score")
    args = parser.parse_args()
    reference, rng = list(read_table(args.table).values()), np.random.default_rng(0)
    labels = sorted({event["label"] for events in reference for event in events})
    outputs = [Output(CLIP_LENGTH, guess(events, labels, rng)) for events in reference]
    began = time.perf_counter()
    score(reference, outputs)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    count = sum(len(output.events) for output in outputs)
    print(f"{len(reference)} clips, {len(labels)} labels, {count} events: all scores in {seconds:.1f} s, {peak:.2f} GB")
    against_the_peer(reference[: args.peer_clips], outputs[: args.peer_clips])


if __name__ == "__main__":
    main()
