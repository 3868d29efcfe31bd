"""The addresses of the two pages. Each call under `/api/` is a POST of one message."""

import json
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, get_type_hints
from urllib.parse import quote

from pydantic import ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp

from ..core.bundled import EXAMPLE
from ..core.errors import BsedError
from ..core.extras import MissingExtraError
from ..core.paths import digest
from . import exports, messages, tiles
from .catalogue import UnknownRecording
from .demo import Demo, TooLarge
from .review import Review
from .security import Guard
from .sound import NotYet
from .workspace import Workspace, spelled_out

_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_MAX_MESSAGE = 8_000_000
_STATUS = {UnknownRecording: 404, TooLarge: 413, BsedError: 400, MissingExtraError: 400, ClientDisconnect: 400}


def _json(value: Any, status: int = 200) -> Response:
    return Response(json.dumps(value, separators=(",", ":"), default=str), status, media_type="application/json")


def _call(function: Any) -> Route:
    """The route named after a function, which takes a kind of message and runs in a thread."""
    kind = get_type_hints(function)["message"]

    def answer(body: bytearray) -> Response:
        try:
            message = kind.model_validate_json(body or b"{}")
        except ValidationError as error:
            first = error.errors()[0]
            cause = first["msg"].removeprefix("Value error, ")
            field = first["loc"][-1] if first["loc"] and isinstance(first["loc"][-1], str) else None
            raise BsedError(f"That cannot be done: {f'{field}: ' if field else ''}{cause}.") from None
        result = function(message)
        return result if isinstance(result, Response) else _json(result)

    async def endpoint(request: Request) -> Response:
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > _MAX_MESSAGE:
                raise TooLarge("The request is too large.")
        return await run_in_threadpool(answer, body)

    return Route(f"/api/{function.__name__}", endpoint, methods=["POST"])


def _file(address: str, path: Path) -> Route:
    return Route(address, lambda request: Response(path.read_bytes(), media_type=_TYPES[path.suffix]))


def _download(files: dict[str, bytes], format: str) -> Response:
    name, data = exports.as_one(files, format)
    headers = {"content-disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}
    return Response(data, media_type="application/octet-stream", headers=headers)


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

    def audio(message: messages.Span) -> Response:
        with workspace.sound(get(message.recording)) as sound:
            return Response(sound.excerpt(message.start, message.end), media_type="audio/wav")

    def tile(message: messages.Tile) -> Response:
        with workspace.sound(get(message.recording)) as sound:
            return Response(tiles.tile(sound, message.level, message.index), media_type="application/octet-stream")

    def refuse(code: int, key: str = "error") -> Callable[[Request, Exception], Awaitable[Response]]:
        async def handler(request: Request, error: Exception) -> Response:
            named = isinstance(error, OSError) and error.filename and f"{Path(error.filename).name}: {error.strerror}."
            return _json({key: named or str(error)}, code)

        return handler

    files = [_file(f"/static/{path.name}", path) for path in _STATIC.iterdir() if path.suffix in _TYPES]
    routes = [
        *routes,
        *map(_call, (status, recording, progress, items, audio, tile)),
        _file("/", _STATIC / page),
        *files,
    ]
    handlers: dict[Any, Any] = {kind: refuse(code) for kind, code in _STATUS.items()}
    handlers |= {OSError: refuse(500), NotYet: refuse(202, "waiting")}
    return Guard(Starlette(routes=routes, exception_handlers=handlers), is_local, token, workspace.identity)


def demo_app(demo: Demo, is_local: bool = True) -> ASGIApp:
    async def upload(request: Request) -> Response:
        return _json({"id": (await demo.receive(request.query_params.get("name", ""), request.stream())).id})

    async def remove(request: Request) -> Response:
        demo.remove(request.query_params.get("recording", ""))
        return _json(None)

    def export(message: messages.Export) -> Response:
        listed = demo.catalogue.get(message.recording or "")
        if not demo.is_analysed(listed):
            raise BsedError(listed.problem or f"{listed.name}: the analysis has not finished.")
        events = demo.items(listed, demo.thresholds(message.thresholds), 0, float("inf"))
        events = [event for event in events if message.label in (None, event["label"])]
        return _download(exports.export(demo.catalogue, {listed: events}, message.format), message.format)

    routes = [Route(f"/api/{handler.__name__}", handler, methods=["POST"]) for handler in (upload, remove)]
    routes.append(Route("/example.flac", lambda request: Response(EXAMPLE.read_bytes(), media_type="audio/flac")))
    return _app(demo, "demo.html", [*routes, _call(export)], is_local, None)


def review_app(review: Review, token: str | None = None) -> ASGIApp:
    """Without a `token`, it answers only to this computer's names."""
    catalogue = review.catalogue

    def recordings(message: messages.Message) -> object:
        checks = review.checks.by_recording
        return [[id, listed.name, len(checks.get(id, ()))] for id, listed in catalogue.recordings.items()]

    def queue(message: messages.Queue) -> object:
        thresholds = review.thresholds(message.thresholds)
        ranked, left = review.queue(message.label, message.order, thresholds, message.count, message.size)
        return {"items": [item for _, item in ranked], "left": left, "skipped": len(review.memory.notes.skipped)}

    def skip(message: messages.Skip) -> None:
        with review.memory.changing() as notes:
            others = [key for key in notes.skipped if key != message.key] if message.key else []
            notes.skipped = [*others, message.key] if message.key and message.is_skipped else others

    def remember(message: messages.Remember) -> None:
        with review.memory.changing() as notes:
            notes.place = message.place
            if message.model is not None and message.model == notes.in_use:
                notes.models[message.model].thresholds = message.thresholds

    def check(message: messages.Command) -> object:
        add, remove = (
            [row.check(catalogue.get(row.recording or message.recording).id) for row in rows]
            for rows in (message.add, message.remove)
        )
        if review.shows_only_errors and any(not row.verdict for row in add):
            raise BsedError("A table of errors lacks the events that were found, so no stretch can be fully checked.")
        add = [row._replace(label=review.spelt(row.label)) for row in add]
        change = review.checks.apply(add, remove, message.id, message.is_divisible)
        if review.models.learning:
            review.models.learning.wake()
        removed, added, stale = (
            [row.stated() for row in rows] for rows in (change.removed, change.added, change.stale)
        )
        return {"removed": removed, "added": added, "stale": stale, "revision": change.revision}

    def unjudged(message: messages.Span) -> object:
        return review.unjudged(
            catalogue.get(message.recording), review.thresholds(message.thresholds), message.start, message.end
        )

    def search(message: messages.Search) -> None:
        review.search(message.label)

    def thumbnail(message: messages.Span) -> Response:
        with review.sound(catalogue.get(message.recording)) as sound:
            return Response(tiles.thumbnail(sound, message.start, message.end), media_type="application/octet-stream")

    def statistics(message: messages.Statistics) -> object:
        return review.statistics(review.thresholds(message.thresholds), message.precision)

    def export(message: messages.Export) -> Response:
        thresholds = review.thresholds(message.thresholds)
        only_checked = message.only_checked or review.shows_only_errors
        chosen = [catalogue.get(message.recording)] if message.recording else list(catalogue.recordings.values())
        if not only_checked and (waiting := sum(not (r.problem or review.is_analysed(r)) for r in chosen)):
            raise BsedError(
                f"{waiting} of {len(chosen)} recordings are not analysed yet. Wait, or export only what is checked."
            )
        events = {}
        for listed in chosen:
            found = [
                e for e in review.corrected(listed, thresholds, only_checked) if message.label in (None, e["label"])
            ]
            if found or (review.is_analysed(listed) and not only_checked):  # an empty row says "nothing here"
                events[listed] = found
        if not events:
            raise BsedError("There are no such events to export yet.")
        if message.format == "raven" and not message.recording:  # its times run on through the whole folder
            events = {listed: events.get(listed, []) for listed in catalogue.recordings.values()}
        files = exports.export(catalogue, events, message.format, paths=True)
        with review.memory.changing() as notes:
            notes.exported = sorted({*notes.exported, *map(digest, files.values())})
        return _download(files, message.format)

    calls = (recordings, queue, skip, remember, check, unjudged, search, thumbnail, statistics, export)
    return _app(review, "review.html", [*map(_call, calls), *_model_routes(review)], token is None, token)


def _model_routes(review: Review) -> list[Route]:
    def use(message: messages.Model) -> None:
        review.models.use(-1 if message.number is None else message.number)

    def compare(message: messages.Model) -> None:
        review.models.compare(message.number)

    def comparison(message: messages.Message) -> object:
        return review.comparison(review.thresholds(message.thresholds))

    def save_thresholds(message: messages.Message) -> object:
        thresholds = spelled_out(message.thresholds, review.thresholds({}))
        return {"folder": review.new_models.save_thresholds(thresholds), "count": len(thresholds)}

    def save_probe(message: messages.Message) -> object:
        return {"folder": review.new_models.save_probe()}

    def retrain(message: messages.Retrain) -> None:
        review.new_models.retrain(message.minutes, message.from_model)

    def cancel(message: messages.Message) -> None:
        review.new_models.cancel()

    return list(map(_call, (use, compare, comparison, save_thresholds, save_probe, retrain, cancel)))
