"""Listening on an address, until interrupted."""

import contextlib
import errno
import signal
import socket

import uvicorn
from starlette.types import ASGIApp

from ..core.errors import BsedError

_FIRST_PORT = 7860
_NUM_PORTS = 100


def listen(host: str, port: int | None) -> socket.socket:
    """A socket on `port`, or on the first free one."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for option in range(_FIRST_PORT, _FIRST_PORT + _NUM_PORTS) if port is None else [port]:
        try:
            listener = socket.create_server((host, option), family=family)
        except (OSError, OverflowError) as error:
            if port is not None or getattr(error, "errno", None) != errno.EADDRINUSE:
                cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
                raise BsedError(
                    f"Cannot listen on {host}, port {option}: {cause}. Try another --host or --port."
                ) from None
        else:
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return listener
    raise BsedError(f"No port from {_FIRST_PORT} to {_FIRST_PORT + _NUM_PORTS - 1} is free. Name one with --port.")


def address(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname()
    elif ":" in host:
        host = f"[{host}]"
    return f"http://{host}:{port}/"


def server(app: ASGIApp) -> uvicorn.Server:
    settings = uvicorn.Config(app, log_level="warning", lifespan="off", ws="none", timeout_graceful_shutdown=3)
    return uvicorn.Server(settings)


def serve(app: ASGIApp, listener: socket.socket, query: str = "") -> None:
    """Print the page's address and serve it. Ctrl+C and SIGTERM return, so that the caller can clear up."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt):
        print(f"Open {address(listener)}{query} (Ctrl+C stops the server)", flush=True)
        server(app).run([listener])
