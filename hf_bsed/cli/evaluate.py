"""`hf-bsed evaluate`."""

import argparse
import functools
import json
import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from ..core.errors import BsedError, some
from ..core.extras import require
from ..core.paths import digest, stamp
from ..datasets.loading import load_dataset
from ..datasets.recordings import Recording
from ..detection.detector import Detector
from ..evaluation.files import evaluate_files
from ..evaluation.metrics.report import Report
from ..evaluation.models import Outcome, outcomes_of, reference_for, score_recordings
from ..labels.writing import SINGLE, Entry, format_labels, format_of
from ..loading.resolving import model_files
from ..storage.apart import check_apart
from ..storage.places import Outputs
from .common import detector_of, model_options, thresholds_of
from .processes import in_shares, is_one_of_several, own_device, process_group

if TYPE_CHECKING:
    from accelerate import PartialState

logger = logging.getLogger(__name__)

_COLUMNS = {
    "psds1": "PSDS1 (no penalty)",
    "psds2": "PSDS2",
    "collar_f1": "Collar F1",
    "average_precision": "Event AP",
    "tag_average_precision": "Tag AP",
    "mpauc": "mpAUC",
    "tag_f1": "Tag F1",
    "precision": "Precision",
    "recall": "Recall",
    "segment_f1": "Segment F1",
    "onset_error_ms": "Onset ms",
    "offset_error_ms": "Offset ms",
}


def _reading(args: argparse.Namespace) -> dict[str, Any]:
    return {"label_column": args.label_column, "encoding": args.encoding, "min_score": args.min_score}


def _analysis(
    args: argparse.Namespace, group: "PartialState | None"
) -> tuple[Detector, list[Recording], Iterator[Outcome]]:
    detector = detector_of(args, device=args.device or own_device(group))
    dataset = load_dataset(args.labels, args.audio_dir, "test", **_reading(args))
    recordings = reference_for(detector, dataset, args.map)
    analyse = functools.partial(outcomes_of, detector, recordings)
    return detector, recordings, in_shares(group, analyse, recordings) if group else analyse(recordings)


def _report(args: argparse.Namespace, group: "PartialState | None") -> Report:
    if not (args.predictions or args.scores):
        detector, recordings, outcomes = _analysis(args, group)
        return score_recordings(detector, recordings, args.collar, args.bootstrap, bool(args.errors), outcomes)
    usable = {"labels", "decoder"} if args.scores else {"labels"}
    if unusable := model_options(args).keys() - usable:
        raise BsedError(f"These options need --model: {', '.join(sorted(unusable))}.")
    usual, by_label = thresholds_of(args)
    return evaluate_files(
        args.labels,
        args.predictions,
        args.scores,
        args.audio_dir,
        args.durations,
        args.decoder,
        usual,
        by_label,
        args.only_labels,
        args.collar,
        args.bootstrap,
        label_map=args.map,
        errors=bool(args.errors),
        **_reading(args),
    )


def run(args: argparse.Namespace) -> int:
    if not (args.model or args.classifier or args.predictions or args.scores):
        raise BsedError("Say what to score, with --model, --classifier, --predictions or --scores.")
    if not is_one_of_several():
        return _score(args, None)
    group = process_group()
    return _score(args, group) if group.is_main_process else _assist(args, group)


def _assist(args: argparse.Namespace, group: "PartialState") -> int:
    """Analyse a share of the recordings for the first process, which alone scores, prints and writes."""
    if not (args.predictions or args.scores):
        logging.getLogger("hf_bsed").setLevel(logging.ERROR)  # the labels' warnings would come several times
        _, _, outcomes = _analysis(args, group)
        logging.getLogger("hf_bsed").setLevel(logging.WARNING)
        for _ in outcomes:
            pass
    return 0


def _score(args: argparse.Namespace, group: "PartialState | None") -> int:
    sources = [args.labels, args.predictions, args.scores, args.durations, args.map]
    check_apart([args.errors, args.plot], sources)
    format = format_of(args.errors)
    if format in SINGLE:  # these cannot name a recording or an error
        format = "tsv"
    with Outputs(model_files(args.model) if args.model else ()) as outputs:
        if args.plot:
            require("app", "matplotlib")
        place, table = (path and outputs.file(path) for path in (args.plot, args.errors))
        report = _report(args, group)
        inputs = digest(
            "evaluate", [stamp(s) for s in (*sources, args.model, args.classifier, args.species_list, args.sites) if s]
        )
        if table:
            entries = (Entry(name, events) for name, events in report["errors"].items())
            text = format_labels(entries, format, scores=True, further=["error", "confused_with"])
            table.write(args.errors, "".join(text), inputs)
        shown = {key: value for key, value in report.items() if key not in ("psd_roc", "errors")}
        print(json.dumps(shown, indent=2) if args.json else describe(report))
        if args.json:
            for note in report.get("notes", []):
                logger.warning("%s", note)
        if place and "psd_roc" not in report:
            raise BsedError(f"{args.plot}: tags have no times, so there is no PSD-ROC to draw.")
        if place:
            from ..plots.plotting import picture, plot_roc

            place.write(args.plot, picture(plot_roc(report), args.plot), inputs)
    if failed := report.get("failed"):
        logger.error("%d recordings were not analysed and are not in these scores: %s", len(failed), some(failed))
    return int(bool(failed))


def _table(report: Report) -> list[str]:
    count = "events" if "psds1" in report else "recordings"
    rows = [
        *report["per_class"].items(),
        ("All", {**report, count: sum(r[count] for r in report["per_class"].values())}),
    ]
    columns = {key: title for key, title in {**_COLUMNS, count: count.capitalize()}.items() if key in rows[0][1]}
    width = max(len(label) for label in ["Label", *report["per_class"]])

    def cell(key: str, value: float | None) -> str:
        if value is None:
            return "-"
        return f"{value:.0f}" if key.endswith("_ms") or key == count else f"{value:.3f}"

    lines = ["  ".join(["Label".ljust(width), *columns.values()])]
    for label, row in rows:
        lines.append("  ".join([label.ljust(width), *(cell(k, row[k]).rjust(len(t)) for k, t in columns.items())]))
    return lines


def describe(report: Report) -> str:
    """The report as a table, with its settings."""
    lines = _table(report)
    settings = report["settings"]
    lines += [line for note in report.get("notes", []) for line in ("", note)]
    if "psds1" not in report:
        about = "A recording's score for a label is that of its best event."
        return "\n".join([*lines, "", f"Against the tags of {settings['recordings']} recordings. {about}"])
    lines += ["", "Errors: " + ", ".join(f"{kind} {count}" for kind, count in report["error_counts"].items())]
    if confusions := report["confusions"]:
        lines.append("Commonest confusions:")
        lines += [f"  {pair['true']} taken for {pair['found']}: {pair['count']}" for pair in confusions[:5]]
    if others := report["other_labels"]:
        listed = some((f"{label} ({count})" for label, count in others.items()), 15)
        lines += ["", f"Events of labels that the reference lacks, which are in no score: {listed}"]
    lines += ["", f"PSDS1 (DCASE, with its penalty for uneven labels): {report['psds1_dcase']:.3f}"]
    for key, (low, high) in (report["intervals"] or {}).items():
        method = f"95% interval from {settings['bootstrap']} resamples of the recordings"
        lines.append(f"{_COLUMNS[key]}, {method}: {low:.3f} to {high:.3f}")
    floor = f", scores from {settings['score_floor']}" if settings["score_floor"] else ""
    thresholds = sorted({row["threshold"] for row in report["per_class"].values()})
    lines += [
        f"{settings['recordings']} recordings, {60 * settings['hours']:.1f} minutes; "
        f"decoder: {settings['decoder'] or 'none'}.",
        "PSDS1: DTC = GTC = 0.7; DCASE's has alpha_st 1. PSDS2: DTC = GTC = 0.1, CTTC 0.3, alpha_ct 0.5, alpha_st 1.",
        f"Both up to 100 false positives an hour{floor}.",
        f"F1: macro average at thresholds of {' to '.join(f'{t:g}' for t in sorted({thresholds[0], thresholds[-1]}))}; "
        f"collar {settings['collar']:g} s (offsets: or 20% of the event); 1 s segments.",
        "Event AP and errors: matched one to one at an IoU of 0.3 or more. Tag AP: of whole recordings.",
        "mpAUC: on 1 s segments, up to a false positive rate of 0.1.",
        "Onset and offset: median absolute error of the events found with an IoU above 0.5.",
    ]
    return "\n".join(lines)
