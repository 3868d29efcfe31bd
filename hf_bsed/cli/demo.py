"""`hf-bsed demo`."""

import argparse
from pathlib import Path

from ..core.extras import require


def run(args: argparse.Namespace) -> None:
    require("app", "starlette", "uvicorn")
    from ..detection.detector import Detector
    from ..web import demo, routes, security, serving

    name = Path(args.model or "default").name
    with serving.listen(args.host, args.port) as listener, demo.Demo(Detector(args.model), name=name) as workspace:
        serving.serve(routes.demo_app(workspace, security.is_loopback(args.host)), listener)
