"""`hf-bsed review`."""

import argparse
import secrets

from ..core.extras import require


def run(args: argparse.Namespace) -> None:
    require("app", "starlette", "uvicorn")
    from ..web import review, routes, security, serving

    token = None if security.is_loopback(args.host) else secrets.token_urlsafe(24)
    place = {name: getattr(args, name) for name in ("lat", "lon", "week", "sites") if getattr(args, name) is not None}
    with (
        serving.listen(args.host, args.port) as listener,
        review.Review(
            args.folder, args.model, args.events, args.checks, args.classifier, args.species_list, args.unit, place
        ) as workspace,
    ):
        serving.serve(routes.review_app(workspace, token), listener, f"?token={token}" if token else "")
