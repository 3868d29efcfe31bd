"""`hf-bsed demo`."""

import argparse

from ..app import demo
from ..hub.loading import load_detector


def run(args: argparse.Namespace) -> None:
    demo.serve(demo.build(load_detector(args.model)), args.host, args.port)
