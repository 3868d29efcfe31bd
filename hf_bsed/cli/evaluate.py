"""`hf-bsed evaluate`."""

import argparse
import json
from typing import Any

from ..app.plotting import plot_roc
from ..core.errors import BsedError
from ..data.loading import load_dataset
from ..hub.loading import load
from ..scoring.evaluation import evaluate, evaluate_files
from ..scoring.report import Report
from .common import add_model_options, add_reading_options, pipeline_options

_COLUMNS = {
    "psds1": "PSDS1",
    "psds2": "PSDS2",
    "collar_f1": "Collar F1",
    "precision": "Precision",
    "recall": "Recall",
    "segment_f1": "Segment F1",
    "onset_error_ms": "Onset ms",
    "offset_error_ms": "Offset ms",
}


def add_commands(commands: Any) -> None:
    parser = commands.add_parser("evaluate", help="score a model, an event table or frame scores")
    parser.add_argument("labels", help="the reference: a label file, folder or Hub dataset")
    parser.add_argument("--audio-dir", help="default: audio/ beside the label file, else its folder")
    system = parser.add_mutually_exclusive_group(required=True)
    system.add_argument("--model", help="a folder, Hub id, .onnx file or short name such as 'default'")
    system.add_argument("--predictions", metavar="TSV", help="another system's events, with scores if it has them")
    system.add_argument("--scores", metavar="DIR", help="frame scores, one table for each recording")
    parser.add_argument("--durations", metavar="TSV", help="filename and duration, in place of the audio")
    parser.add_argument("--collar", type=float, default=0.2, metavar="S", help="default: 0.2")
    parser.add_argument(
        "--bootstrap", type=int, default=200, metavar="N", help="resamples for the intervals; 0 for none"
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--plot", nargs="?", const="psd_roc.png", metavar="FILE", help="draw the PSD-ROC")
    add_model_options(parser)
    add_reading_options(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    reading, options = {"label_column": args.label_column, "encoding": args.encoding}, pipeline_options(args)
    if args.model:
        dataset = load_dataset(args.labels, args.audio_dir, "test", **reading)
        report = evaluate(load(args.model, **options), dataset, args.collar, args.bootstrap)
    else:
        if unusable := options.keys() - {"threshold", *["decoder"] * bool(args.scores)}:
            raise BsedError(f"These options need --model: {', '.join(sorted(unusable))}.")
        sources = [args.labels, args.predictions, args.scores, args.audio_dir, args.durations]
        settings = {"collar": args.collar, "bootstrap": args.bootstrap, **options, **reading}
        report = evaluate_files(*sources, **settings)
    print(json.dumps({k: v for k, v in report.items() if k != "psd_roc"}, indent=2) if args.json else describe(report))
    if args.plot:
        plot_roc(report, args.plot)


def describe(report: Report) -> str:
    """The report as a table, with its settings."""
    rows = [*report["per_class"].items(), ("All", report)]
    width = max(len(label) for label, _ in rows) + 1

    def cell(key: str, value: float | None) -> str:
        return ("-" if value is None else f"{value:.0f}" if key.endswith("_ms") else f"{value:.3f}").rjust(
            len(_COLUMNS[key])
        )

    lines = ["Label".ljust(width + 1) + "  ".join(_COLUMNS.values()) + "  Events"]
    for label, row in rows:
        events = row.get("events") or sum(own["events"] for own in report["per_class"].values())
        lines.append(f"{label:<{width}} " + "  ".join(cell(key, row[key]) for key in _COLUMNS) + f"{events:8d}")
    settings = report["settings"]
    lines += ["", f"PSDS1 with DCASE's variance penalty: {report['psds1_dcase']:.3f}"]
    for key, (low, high) in (report["intervals"] or {}).items():
        method = f"95% interval from {settings['bootstrap']} resamples of the recordings"
        lines.append(f"{_COLUMNS[key]}, {method}: {low:.3f} to {high:.3f}")
    floor = f", scores from {settings['score_floor']}" if settings["score_floor"] else ""
    thresholds = sorted({row["threshold"] for row in report["per_class"].values()})
    lines += [
        f"{settings['recordings']} recordings, {60 * settings['hours']:.1f} minutes; "
        f"decoder: {settings['decoder'] or 'none'}.",
        "PSDS1: DTC = GTC = 0.7, no variance penalty. PSDS2: DTC = GTC = 0.1, CTTC 0.3, alpha_ct 0.5, alpha_st 1.",
        f"Both up to 100 false positives an hour{floor}.",
        f"F1: macro average at thresholds of {' to '.join(f'{t:g}' for t in sorted({thresholds[0], thresholds[-1]}))}; "
        f"collar {settings['collar']:g} s (offsets: or 20% of the event); 1 s segments.",
        "Onset and offset: median absolute error of the events found with an IoU above 0.5.",
    ]
    return "\n".join(lines)
