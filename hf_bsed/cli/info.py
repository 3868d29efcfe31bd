"""`hf-bsed info`."""

import argparse
import json

from ..decoding.decoder import Decoder
from ..hub.loading import read_settings


def run(args: argparse.Namespace) -> None:
    settings = read_settings(args.model)
    thresholds = dict(zip(settings.labels, Decoder(settings).thresholds.tolist(), strict=True))
    card = settings.card or {}
    facts = {
        **settings.model_dump(
            include={"encoder", "decoder", "sampling_rate", "window_length", "frame_length", "notice"}
        ),
        "license": card.get("license"),
        "labels": settings.labels,
        "thresholds": thresholds,
    }
    if args.json:
        return print(json.dumps(facts, indent=2, ensure_ascii=False))
    print(f"Encoder: {settings.encoder}; decoder: {settings.decoder}")
    window = settings.window_length
    frame = 1000 * settings.frame_length
    print(f"Timing: {settings.sampling_rate} Hz, {window:g} s windows, {frame:g} ms frames")
    print(f"Licence: {facts['license'] or 'not stated'}")
    if settings.notice:
        print(settings.notice)
    print(f"\n{len(thresholds)} labels, with their thresholds:")
    for label, threshold in thresholds.items():
        print(f"  {threshold:.2f}  {label}")
