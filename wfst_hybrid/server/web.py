"""What every HTTP request and WebSocket passes through: who may ask, and OpenAI's shape of error."""

import asyncio
import hmac
import ipaddress
import json
import logging
import re
import socket
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from typing import Any, cast

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from wfst_hybrid._base.errors import InputError
from wfst_hybrid.server.fairness import MESSAGE_COST, BusyError, Connection
from wfst_hybrid.server.service import Service
from wfst_hybrid.server.settings import ServerSettings

OPEN = "open"  # begins the name of a route that needs no key
KEY_PROTOCOL = (
    "key."  # A browser can't give a WebSocket headers, so the page asks for this protocol, and the key in hex.
)

_HOST = re.compile(r"(?:\[(?P<literal>[0-9a-f:.]+)\]|(?P<name>[\w.-]+?)\.?)(?::\d+)?")
_RETRY_SECONDS = 5
_STOPPING_SECONDS = 0.5
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data:; media-src blob:; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class RequestError(InputError):
    """`param` is the field that is at fault, and `code` is for programs."""

    def __init__(self, cause: str, param: str | None = None, status: int = 400, code: str | None = None) -> None:
        super().__init__(cause)
        self.param = param
        self.status = status
        self.code = code


@asynccontextmanager
async def protocols(
    service: Service, routes: Iterable[web.RouteDef], key: str | None
) -> AsyncIterator[Callable[[], asyncio.Protocol]]:
    """Yield what makes the protocol for each new connection."""
    guard = Guard(service.settings, key)

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        connection = connection_of(request)
        await connection.pace(MESSAGE_COST)
        try:
            guard.check_site(request)
            if request.method == hdrs.METH_OPTIONS:
                return _preflight(request)
            if not (request.match_info.route.name or "").startswith(OPEN):
                guard.check_key(request)
            return await handler(request)
        except ConnectionError:
            raise asyncio.CancelledError from None
        except Exception as error:  # Whatever it is, it ends this request alone.
            status, body = described(error, service, connection.address)
            await service.hold_back(connection)
            headers = {401: {hdrs.WWW_AUTHENTICATE: "Bearer"}, 429: {hdrs.RETRY_AFTER: str(_RETRY_SECONDS)}}
            return json_response(body, status, headers.get(status))

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)
        if (origin := request.headers.get(hdrs.ORIGIN)) and guard.is_allowed(origin):
            response.headers[hdrs.ACCESS_CONTROL_ALLOW_ORIGIN] = origin

    application = web.Application(middlewares=[guarded], client_max_size=service.settings.max_message_bytes)
    application.add_routes(routes)
    application.on_response_prepare.append(add_headers)
    quiet = logging.Logger("aiohttp", logging.CRITICAL)  # It would print a traceback for every bad request.
    runner = web.AppRunner(
        application, logger=quiet, access_log=None, handler_cancellation=True, auto_decompress=False,
        keepalive_timeout=service.settings.idle_seconds, shutdown_timeout=_STOPPING_SECONDS,
    )  # fmt: skip
    await runner.setup()
    try:
        assert runner.server
        yield runner.server
    finally:
        await runner.cleanup()


def connection_of(request: web.Request) -> Connection:
    if request.transport is None:
        raise asyncio.CancelledError
    return cast(Connection, request.transport)


def json_response(value: Any, status: int = 200, headers: dict[Any, str] | None = None) -> web.Response:
    return web.Response(body=json_bytes(value), status=status, headers=headers, content_type="application/json")


def json_bytes(value: Any) -> bytes:
    return json.dumps(value, ensure_ascii=False).encode(errors="replace")


def described(error: Exception, service: Service, address: str) -> tuple[int, dict[str, Any]]:
    """The status and the body. An error in a grammar also has its `line` and `column`."""
    if isinstance(error, RequestError):
        known = error
    elif isinstance(error, BusyError):
        known = RequestError(error.cause, status=429, code="rate_limit_exceeded")
    elif isinstance(error, InputError):
        known = RequestError(error.cause)
    elif isinstance(error, web.HTTPException):
        known = RequestError(error.reason.lower(), status=error.status)
    else:
        known = RequestError(service.explain(address, error), status=408 if isinstance(error, TimeoutError) else 500)
    if known.status in (401, 403, 429):  # These are for the server's owner to mend.
        service.explain(address, known)
    kind = {429: "rate_limit_error", 500: "server_error"}.get(known.status, "invalid_request_error")
    fields = {"message": known.cause, "type": kind, "param": known.param, "code": known.code}
    place = {"line": known.line, "column": known.column} if known.line else {}
    return known.status, {"error": fields | place}


def _preflight(request: web.Request) -> web.Response:
    asked = request.headers.get(hdrs.ACCESS_CONTROL_REQUEST_HEADERS, "")
    headers = {hdrs.ACCESS_CONTROL_ALLOW_METHODS: "GET, POST", hdrs.ACCESS_CONTROL_ALLOW_HEADERS: asked}
    return web.Response(status=204, headers=headers)


class Guard:
    """Keeps out other sites' pages, which a browser on this machine would otherwise let in."""

    def __init__(self, settings: ServerSettings, key: str | None) -> None:
        machine = socket.gethostname()
        short = machine.partition(".")[0]
        names = ("localhost", settings.host, machine, short, f"{short}.local", *settings.allowed_hosts)
        self._hosts = {name.lower().rstrip(".") for name in names}
        self._origins = set(map(_plain_origin, settings.allowed_origins))
        self._key = key

    def is_allowed(self, origin: str) -> bool:
        return bool(self._origins & {"*", _plain_origin(origin)})

    def check_site(self, request: web.Request) -> None:
        host = request.headers.get(hdrs.HOST, "localhost").lower()
        if not self._is_ours(host):
            cause = f"{host[:80]!r} is not a name of this server; --allow-host adds one"
            raise RequestError(cause, status=403, code="host_not_allowed")
        if (origin := request.headers.get(hdrs.ORIGIN)) is None:
            # A browser names no origin when it fetches a picture or a script, or follows a link.
            is_foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
            is_welcome = not is_foreign or request.headers.get("Sec-Fetch-Dest") == "document"
        else:
            own = {_plain_origin(f"{scheme}://{host}") for scheme in ("http", "https", "ws", "wss")}
            is_welcome = _plain_origin(origin) in own or self.is_allowed(origin)
        if not is_welcome:
            cause = f"pages of {(origin or 'other sites')[:80]} may not use this server; --allow-origin lets them"
            raise RequestError(cause, status=403, code="origin_not_allowed")

    def check_key(self, request: web.Request) -> None:
        if self._key is None:
            return
        scheme, _, given = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
        is_bearer = scheme.lower() == "bearer" and _is_same(given.strip(), self._key)
        asked = request.headers.get(hdrs.SEC_WEBSOCKET_PROTOCOL, "")
        if not (is_bearer or _is_same(asked, KEY_PROTOCOL + self._key.encode().hex())):
            raise RequestError("the API key is wrong or missing", status=401, code="invalid_api_key")

    def _is_ours(self, host: str) -> bool:
        """Another site can point a name of its own at this machine, but can't make an address its own."""
        if not (found := _HOST.fullmatch(host)):
            return False
        name = found["literal"] or found["name"]
        with suppress(ValueError):
            ipaddress.ip_address(name)
            return True
        return bool(self._hosts & {"*", name}) or name.endswith(".localhost")


def _plain_origin(origin: str) -> str:
    return re.sub(r"^(http://.*):80$|^(https://.*):443$", r"\1\2", origin.lower().rstrip("/"))


def _is_same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())
