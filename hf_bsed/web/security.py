"""Who may ask: checks of Host, Origin and the token, and the headers that confine the page."""

import ipaddress
import secrets
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src 'self'; base-uri 'none'; "
    "form-action 'self'"
)
_IDENTITY = "x-workspace"
_ASK = """<!doctype html><html lang="en"><meta name="viewport" content="width=device-width"><title>hf-bsed</title>
<form action="./"><p><label>The token that <code>hf-bsed review</code> printed:
<input name="token" type="password" autofocus></label> <button>Open</button></p></form></html>"""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _split(address: str) -> tuple[str, str]:
    """An address's host name, and that with its port."""
    try:
        parts = urlsplit(address)
    except ValueError:
        return "", ""
    return parts.hostname or "", parts.netloc.lower()


class Guard:
    """Stands before every route.

    Args:
        is_local: answer only to this computer's names, so that no web site can point a name of its own here.
        token: what a visitor must give once; it is then kept in a cookie.
        identity: of what is served. A page learns it from its first answer, and is refused by any server of another.
    """

    def __init__(self, app: ASGIApp, is_local: bool, token: str | None, identity: str) -> None:
        self._app = app
        self._is_local = is_local
        self._token = token
        self._identity = identity
        may_be_framed = not is_local and token is None  # a public demo
        self._headers = {
            "content-security-policy": _POLICY if may_be_framed else f"{_POLICY}; frame-ancestors 'none'",
            "x-content-type-options": "nosniff",
            "cross-origin-resource-policy": "cross-origin" if may_be_framed else "same-origin",
            "referrer-policy": "same-origin",
            "cache-control": "no-store",
            _IDENTITY: identity,
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_confined(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self._headers)
            await send(message)

        refusal = self._refusal(Request(scope)) if scope["type"] == "http" else None
        await (refusal or self._app)(scope, receive, send_confined)

    def _refusal(self, request: Request) -> Response | None:
        name, host = _split("//" + request.headers.get("host", ""))
        origin = request.headers.get("origin")
        is_api = request.scope["path"].startswith("/api/")
        if self._is_local and not is_loopback(name):
            advice = "Behind a proxy that passes on another name, start it with --host."
            return JSONResponse({"error": f"This server answers only to 127.0.0.1 and localhost. {advice}"}, 403)
        is_foreign = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
        # A proxy may change the Host. Browsers set Sec-Fetch-Site themselves, and no page can.
        is_ours = request.headers.get("sec-fetch-site") == "same-origin" or origin is None or _split(origin)[1] == host
        if not is_ours or (is_api and is_foreign):
            return JSONResponse({"error": "Requests from other sites are refused."}, 403)
        if request.headers.get(_IDENTITY, self._identity) != self._identity:
            advice = "Start the review of this page's folder again, or reload the page to see the other."
            return JSONResponse({"error": f"This address now serves another folder or table of checks. {advice}"}, 409)
        if self._token is None:
            return None
        cookie = f"hf-bsed-{host.rpartition(':')[2] if host[-1:].isdigit() else ''}"  # ports share their cookies
        if self._is_token(request.query_params.get("token", "")):
            response = RedirectResponse("./", 303)
            response.set_cookie(cookie, self._token, httponly=True, samesite="lax")
            return response
        if self._is_token(request.cookies.get(cookie, "")):
            return None
        if is_api:
            return JSONResponse({"error": "The token is missing or old. Open the new link in another tab."}, 401)
        return HTMLResponse(_ASK, 401)

    def _is_token(self, given: str) -> bool:
        return secrets.compare_digest(given.encode(errors="replace"), (self._token or "").encode())
