"""Who may ask: the password, the host's name, and the origin of a write."""

import ipaddress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from agent.status.guessing import Guesses
from agent.status.password import slowed_refusal
from agent.status.wire import Request

MAX_BODY_BYTES = 64 * 1024
_OPEN_PATHS = ("/healthz",)
_READS = ("GET", "HEAD")
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="substation-central", charset="UTF-8"'}
_SAFETY_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "private, no-cache",
}


class Access(NamedTuple):
    password_file: Path | None = None
    public_url: str | None = None  # where people reach the centre, as through a proxy


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Guard:
    """Stands before every route."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app = app
        self._password_file = access.password_file
        self._guesses = Guesses()
        self._public = urlsplit((access.public_url or "").lower())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_safely(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_SAFETY_HEADERS)
            await send(message)

        refused = None
        if scope["type"] == "http" and scope["path"] not in _OPEN_PATHS:
            headers = Headers(scope=scope)
            refused = self._stranger(headers, client=(scope.get("client") or [""])[0])
            if refused is None and scope["method"] not in _READS:
                refused = self._bad_write(headers)
        await (refused or self._app)(scope, receive, send_safely)

    def _stranger(self, headers: Headers, client: str) -> Response | None:
        if self._password_file is None:
            # Any site can point a name of its own at 127.0.0.1, and its scripts would then count as ours.
            host = _hostname(headers.get("host", ""))
            if is_loopback(host) or host == self._public.hostname:
                return None
            return PlainTextResponse("Without a password, the centre answers only to localhost and --public-url\n", 403)
        request = Request("", headers.get("authorization", ""), client=client)
        refused = slowed_refusal(self._password_file, request, self._guesses)
        if refused is None:
            return None
        if refused.status == 401:
            return PlainTextResponse("Give any user name and the centre's password\n", 401, _CHALLENGE)
        if refused.status == 429:
            return PlainTextResponse(refused.body, 429, dict(line.split(": ", 1) for line in refused.headers))
        return PlainTextResponse("The centre cannot read its password file; its log has the cause\n", 503)

    def _bad_write(self, headers: Headers) -> Response | None:
        if not self._same_origin(headers):
            return PlainTextResponse("Writes from other sites are refused. Behind a proxy, set --public-url\n", 403)
        if "transfer-encoding" in headers:
            return PlainTextResponse("Give a Content-Length\n", 411)
        length = headers.get("content-length", "0")
        if not (length.isdecimal() and len(length) < 10 and int(length) <= MAX_BODY_BYTES):
            return PlainTextResponse(f"A request may hold {MAX_BODY_BYTES} bytes\n", 413)
        return None

    def _same_origin(self, headers: Headers) -> bool:
        """Browsers say where a write comes from. Programs do not, and carry no password that they were not given."""
        if headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
            return False
        own = {f"{scheme}://{headers.get('host', '').lower()}" for scheme in ("http", "https")}
        if self._public.netloc:
            own.add(f"{self._public.scheme}://{self._public.netloc}")
        origin = headers.get("origin", "/".join(headers.get("referer", "").split("/")[:3]) or None)
        return origin is None or origin.lower() in own


def _hostname(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""
