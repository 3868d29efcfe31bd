"""The addresses of the two pages."""

from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp

from ..classifiers.names import spoken
from ..core.bundled import EXAMPLE
from ..core.errors import BsedError
from ..core.extras import MissingExtraError
from . import exports, messages, review_routes, tiles
from .calls import as_json, call, download
from .catalogue import UnknownRecording
from .demo import Demo, TooLarge
from .review import Review
from .security import Guard
from .sound import NotYet
from .workspace import Workspace

_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_STATUS = {UnknownRecording: 404, TooLarge: 413, BsedError: 400, MissingExtraError: 400, ClientDisconnect: 400}


def _file(address: str, path: Path) -> Route:
    return Route(address, lambda request: Response(path.read_bytes(), media_type=_TYPES[path.suffix]))


def _app(workspace: Workspace, page: str, routes: list[Route], is_local: bool, token: str | None) -> ASGIApp:
    get = workspace.catalogue.get

    def status(message: messages.Message) -> object:
        return workspace.status()

    def recording(message: messages.About) -> object:
        return workspace.describe(get(message.recording))

    def progress(message: messages.About) -> object:
        return workspace.progress(get(message.recording))

    def items(message: messages.Span) -> object:
        listed = get(message.recording)
        thresholds = workspace.thresholds(message.thresholds)
        return workspace.items(listed, thresholds, message.start, message.end)

    def names(message: messages.Naming) -> object:
        return list(map(spoken, message.labels))

    def audio(message: messages.Span) -> Response:
        with workspace.sound(get(message.recording)) as sound:
            return Response(sound.excerpt(message.start, message.end), media_type="audio/wav")

    def tile(message: messages.Tile) -> Response:
        with workspace.sound(get(message.recording)) as sound:
            return Response(tiles.tile(sound, message.level, message.index), media_type="application/octet-stream")

    def refuse(code: int, key: str = "error") -> Callable[[Request, Exception], Awaitable[Response]]:
        async def handler(request: Request, error: Exception) -> Response:
            named = isinstance(error, OSError) and error.filename and f"{Path(error.filename).name}: {error.strerror}."
            return as_json({key: named or str(error)}, code)

        return handler

    files = [_file(f"/static/{path.name}", path) for path in _STATIC.iterdir() if path.suffix in _TYPES]
    routes = [
        *routes,
        *map(call, (status, recording, progress, items, names, audio, tile)),
        _file("/", _STATIC / page),
        *files,
    ]
    handlers: dict[Any, Any] = {kind: refuse(code) for kind, code in _STATUS.items()}
    handlers |= {OSError: refuse(500), NotYet: refuse(202, "waiting")}
    return Guard(Starlette(routes=routes, exception_handlers=handlers), is_local, token, workspace.identity)


def demo_app(demo: Demo, is_local: bool = True) -> ASGIApp:
    async def upload(request: Request) -> Response:
        return as_json({"id": (await demo.receive(request.query_params.get("name", ""), request.stream())).id})

    async def remove(request: Request) -> Response:
        demo.remove(request.query_params.get("recording", ""))
        return as_json(None)

    def export(message: messages.Export) -> Response:
        listed = demo.catalogue.get(message.recording or "")
        if not demo.is_analysed(listed):
            raise BsedError(listed.problem or f"{listed.name}: the analysis has not finished.")
        events = demo.items(listed, demo.thresholds(message.thresholds), 0, float("inf"))
        events = [event for event in events if message.labels is None or event["label"] in message.labels]
        return download(exports.export(demo.catalogue, {listed: events}, message.format), message.format)

    routes = [Route(f"/api/{handler.__name__}", handler, methods=["POST"]) for handler in (upload, remove)]
    routes.append(Route("/example.flac", lambda request: Response(EXAMPLE.read_bytes(), media_type="audio/flac")))
    return _app(demo, "demo.html", [*routes, call(export)], is_local, None)


def review_app(review: Review, token: str | None = None) -> ASGIApp:
    """Without a `token`, it answers only to this computer's names."""
    return _app(review, "review.html", review_routes.routes_of(review), token is None, token)
