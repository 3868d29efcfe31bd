"""`hf-bsed info`."""

import argparse
import json

from ..classifiers.classification import classifier_of
from ..loading.cards import saved_thresholds
from ..loading.resolving import resolve


def run(args: argparse.Namespace) -> None:
    model = resolve(args.model)
    settings = model.settings
    classifier = settings.second_stage.classifier if settings.second_stage else None
    has_its_labels = classifier and settings.keeps_others
    loaded = classifier_of(settings, None, model.downloads) if has_its_labels else None
    thresholds = saved_thresholds(settings, loaded.description.labels if loaded else ())
    card = settings.card or {}
    terms = loaded.description.terms if loaded else card.get("probe", {}).get("terms")
    facts = {
        **settings.model_dump(
            include={"encoder", "decoder", "sampling_rate", "window_length", "frame_length", "notice"}
        ),
        "license": card.get("license"),
        "classifier": classifier and classifier.model_dump(),
        "classifier_terms": terms,
        "labels": list(thresholds),
        "thresholds": thresholds,
    }
    if args.json:
        return print(json.dumps(facts, indent=2, ensure_ascii=False))
    print(f"Encoder: {settings.encoder}; decoder: {settings.decoder}")
    window = settings.window_length
    frame = 1000 * settings.frame_length
    print(f"Timing: {settings.sampling_rate} Hz, {window:g} s windows, {frame:g} ms frames")
    print(f"Licence: {facts['license'] or 'not stated'}" + (", but for the classifier" if classifier else ""))
    if classifier:
        print(f"Classifier: {classifier.name}" + (f" (SHA-256 {classifier.checksum})" if classifier.checksum else ""))
    for notice in filter(None, [terms, settings.notice]):
        print(notice)
    print(f"\n{len(thresholds)} labels, with their thresholds:")
    for label, threshold in thresholds.items():
        print(f"  {threshold:.2f}  {label}")
