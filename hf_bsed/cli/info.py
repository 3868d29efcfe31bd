"""`hf-bsed info`."""

import argparse
import json

from ..classifiers.classification import Namer, classifier_of, saved_thresholds
from ..loading.loading import read_settings


def run(args: argparse.Namespace) -> None:
    settings = read_settings(args.model)
    stage = settings.second_stage
    classifier = stage.classifier if stage else None
    if stage and (stage.layer is None or stage.layer.keeps_others):  # its labels are the classifier's
        thresholds = Namer(settings, classifier_of(stage, None)).thresholds
    else:
        thresholds = saved_thresholds(settings)
    card = settings.card or {}
    facts = {
        **settings.model_dump(
            include={"encoder", "decoder", "sampling_rate", "window_length", "frame_length", "notice"}
        ),
        "license": card.get("license"),
        "classifier": classifier and classifier.model_dump(),
        "labels": list(thresholds),
        "thresholds": thresholds,
    }
    if args.json:
        return print(json.dumps(facts, indent=2, ensure_ascii=False))
    print(f"Encoder: {settings.encoder}; decoder: {settings.decoder}")
    window = settings.window_length
    frame = 1000 * settings.frame_length
    print(f"Timing: {settings.sampling_rate} Hz, {window:g} s windows, {frame:g} ms frames")
    print(f"Licence: {facts['license'] or 'not stated'}")
    if classifier:
        print(f"Classifier: {classifier.name}" + (f" (SHA-256 {classifier.checksum})" if classifier.checksum else ""))
    if settings.notice:
        print(settings.notice)
    print(f"\n{len(thresholds)} labels, with their thresholds:")
    for label, threshold in thresholds.items():
        print(f"  {threshold:.2f}  {label}")
