"""The review loop on `birds` with BirdNET, with the labels standing in for ears.

    python scripts/check_review_loop.py birds [--labels 5]

For each of the commonest labels, and then for all at once: five examples of a label make one model, and forty verdicts
in the page's default order make another. Both are scored on the test split. Then a random sample of forty of the second
one's detections gives the precision that the page claims, which is held against the labels of all its detections.
"""

import argparse
import shutil
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Collection
from pathlib import Path

from compare_supervision import iou, rows_of

import hf_bsed
from hf_bsed.core.events import Event
from hf_bsed.web.checks import Check
from hf_bsed.web.queue import Order
from hf_bsed.web.review import Review

VERDICTS = 40


def until(condition: Callable[[], object]) -> None:
    while not condition():
        time.sleep(0.1)


class Listener:
    """Works a review as a user would who hears what the labels say."""

    def __init__(self, review: Review, truth: dict[str, list[Event]], labels: Collection[str]) -> None:
        self.review = review
        self.truth = truth
        self.labels = labels

    def is_right(self, item: Event) -> bool:
        true_events = self.truth[self.review.catalogue.get(item["recording"]).name]
        return any(true["label"] == item["label"] and iou(true, item) >= 0.3 for true in true_events)

    def queued(self, order: Order, count: int) -> list[Event]:
        thresholds = self.review.thresholds({})
        ranked = [
            pair for label in self.labels for pair in self.review.queue(label, order, thresholds, count, 0).ranked
        ]
        return [item for _, item in sorted(ranked, key=lambda pair: pair[0])][:count]

    def judge(self, items: list[Event]) -> None:
        verdicts = ["right" if self.is_right(item) else "wrong" for item in items]
        rows = zip(items, verdicts, strict=True)
        self.review.checks.apply([Check(i["recording"], i["label"], i["start"], i["end"], v) for i, v in rows])

    def wait_for_fit(self) -> None:
        learning = self.review.models.start_learning()
        learning.wake()
        until(lambda: learning.wait(1))

    def new_model(self) -> str:
        self.wait_for_fit()
        self.review.new_models.save_probe()
        rival = self.review.models.rival
        assert rival is not None
        until(lambda: not rival.analysis.remaining)
        self.review.models.use(rival.number)
        return self.review.models.source(rival.number)

    def precision(self) -> str:
        """Of the label with the most detections."""
        everything = self.queued("random", 100_000)
        ((label, _),) = Counter(item["label"] for item in everything).most_common(1) or [(None, 0)]
        items = [item for item in everything if item["label"] == label]
        self.judge(items[:VERDICTS])
        rows = self.review.statistics(self.review.thresholds({}), 0.9)["labels"]
        now = next((row["now"] for row in rows if row["label"] == label), None)
        if now is None:
            return "no detections | "
        true = sum(map(self.is_right, items)) / len(items)
        return "{precision:.2f} ({low:.2f} to {high:.2f}) | {:.2f} of {detections}".format(true, **now)


def trial(data: Path, folder: Path, labels: list[str]) -> str:
    truth = hf_bsed.read_labels(data / "train.tsv")
    test = [{**r, "events": [e for e in r["events"] if e["label"] in labels]} for r in rows_of(data / "test.tsv")]
    with tempfile.TemporaryDirectory() as desk, Review(folder, "birdnet", checks=Path(desk, "checks.tsv")) as review:
        listener = Listener(review, truth, labels)
        until(lambda: review.analysis and not review.analysis.remaining)
        ids = {recording.name: id for id, recording in review.catalogue.recordings.items()}
        examples = [
            (ids[name], e) for name, events in hf_bsed.read_labels(data / "examples.tsv").items() for e in events
        ]
        review.checks.apply(
            [Check(id, e["label"], e["start"], e["end"], "right") for id, e in examples if e["label"] in labels]
        )
        first = listener.new_model()
        for _ in range(VERDICTS // 5):
            listener.wait_for_fit()
            listener.judge(listener.queued("spread", 5))
        second = listener.new_model()
        before, after = (hf_bsed.evaluate(model, test)["average_precision"] for model in (first, second))
        return f"{before:.3f} | {after:.3f} | {listener.precision()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="with audio/, train.tsv, test.tsv and examples.tsv")
    parser.add_argument("--labels", type=int, default=5)
    args = parser.parse_args()
    truth = hf_bsed.read_labels(args.data / "train.tsv")
    counts = Counter(event["label"] for events in truth.values() for event in events)
    print("Label | Event AP from examples | With forty verdicts | Precision claimed | True")
    with tempfile.TemporaryDirectory() as folder:
        for name in truth:
            shutil.copyfile(args.data / "audio" / name, Path(folder, name))
        for label, _ in counts.most_common(args.labels):
            print(label, "|", trial(args.data, Path(folder), [label]), flush=True)
        print("All labels |", trial(args.data, Path(folder), sorted(counts)))


if __name__ == "__main__":
    main()
