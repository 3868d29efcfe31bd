"""`hf-bsed demo`."""

import argparse
from pathlib import Path

from ..core.extras import require


def run(args: argparse.Namespace) -> None:
    require("app", "starlette", "uvicorn")
    from ..detection.detector import Detector
    from ..web import demo, routes, security, serving

    name = " with ".join(Path(source).name for source in (args.model, args.classifier) if source) or "default"
    with serving.listen(args.host, args.port) as listener:
        detector = Detector(args.model, classifier=args.classifier, species_list=args.species_list, unit=args.unit)
        with demo.Demo(detector, name=name) as workspace:
            serving.serve(routes.demo_app(workspace, security.is_loopback(args.host)), listener)
