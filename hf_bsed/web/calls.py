"""Requests and answers. Each call under `/api/` is a POST of one message."""

import json
from typing import Any, get_type_hints
from urllib.parse import quote

from pydantic import ValidationError
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from ..core.errors import BsedError
from . import exports
from .demo import TooLarge

_MAX_MESSAGE = 8_000_000


def as_json(value: Any, status: int = 200) -> Response:
    return Response(json.dumps(value, separators=(",", ":"), default=str), status, media_type="application/json")


def call(function: Any) -> Route:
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
        return result if isinstance(result, Response) else as_json(result)

    async def endpoint(request: Request) -> Response:
        body = bytearray()
        async for chunk in request.stream():
            body += chunk
            if len(body) > _MAX_MESSAGE:
                raise TooLarge("The request is too large.")
        return await run_in_threadpool(answer, body)

    return Route(f"/api/{function.__name__}", endpoint, methods=["POST"])


def download(files: dict[str, bytes], format: str) -> Response:
    name, data = exports.as_one(files, format)
    headers = {"content-disposition": f"attachment; filename*=UTF-8''{quote(name, safe='')}"}
    return Response(data, media_type="application/octet-stream", headers=headers)
