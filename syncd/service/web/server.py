"""The HTTP server: its routes, and who may see them."""

import asyncio
import hmac
import secrets
import socket
import time
from collections import deque
from collections.abc import Callable
from threading import Thread
from urllib.parse import parse_qs

import uvicorn
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware, RequestResponseEndpoint
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response
from starlette.routing import Route

from syncd.core.errors import ConfigError, SyncdError
from syncd.core.masking import scrub
from syncd.service.runner import Runner
from syncd.service.web.metrics import exposition
from syncd.service.web.page import Pages, render
from syncd.settings.service import HttpSettings
from syncd.state.store import open_store

_COOKIE = "syncd_session"
_SESSION_SECONDS = 12 * 3600
_LONGEST_FORM = 10_000
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'; "
    "frame-ancestors 'none'; base-uri 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class WebServer:
    def __init__(self, settings: HttpSettings, runner: Runner, ticking: Callable[[], bool]) -> None:
        self.address = settings.address
        self._runner = runner
        self._ticking = ticking
        self._reading_the_token = asyncio.Lock()
        self._signed_out: deque[str] = deque(maxlen=1000)
        """So that a copy of such a cookie is of no use."""
        try:
            family = socket.AF_INET6 if ":" in self.address[0] else socket.AF_INET
            listener = socket.create_server(self.address, family=family)
        except OSError as error:
            raise ConfigError(f"cannot listen on {settings.listen}: {error.strerror}. Change `http.listen`.") from None
        routes = [Route("/healthz", self._health), Route("/metrics", self._metrics), *Pages(runner).routes()]
        app = Starlette(
            routes=routes,
            middleware=[Middleware(BaseHTTPMiddleware, dispatch=self._gate)],
            exception_handlers={SyncdError: _trouble},
        )
        self._server = uvicorn.Server(
            uvicorn.Config(app, log_config=None, access_log=False, lifespan="off", server_header=False, ws="none")
        )
        Thread(target=self._server.run, args=([listener],), name="http", daemon=True).start()

    def stop(self) -> None:
        self._server.should_exit = True

    async def _gate(self, request: Request, call_next: RequestResponseEndpoint) -> Response:
        if request.scope["path"] == "/healthz":
            return await call_next(request)
        try:
            http = self._runner.config.file.http
            # Its command may hang. That must take neither the loop nor all threads from /healthz.
            async with self._reading_the_token:
                token = (await run_in_threadpool(http.token.reveal)).encode() if http else None
        except ConfigError:
            token = None
        if token and request.method == "POST" and request.scope["path"] == "/login":
            response = await _sign_in(request, token)
        elif request.method == "POST" and request.scope["path"] == "/logout":
            response = self._sign_out(request, token)
        elif token and _is_signed_in(request, token) and request.cookies.get(_COOKIE) not in self._signed_out:
            response = await call_next(request)
        else:
            response = _refusal(wrong=False)
        response.headers.update(_HEADERS)
        return response

    def _sign_out(self, request: Request, token: bytes | None) -> Response:
        response = RedirectResponse("/", 303)
        if token and (session := request.cookies.get(_COOKIE)) and _is_signed_in(request, token):
            self._signed_out.append(session)
        response.delete_cookie(_COOKIE, httponly=True, samesite="strict")
        return response

    def _health(self, request: Request) -> Response:
        """About the daemon, not its jobs: a restart would not mend those."""
        try:
            with open_store(self._runner.config.state):
                fault = None if self._ticking() else "the scheduler has stalled"
        except SyncdError:
            fault = "the state cannot be opened"
        return PlainTextResponse(f"{fault or 'ok'}\n", 503 if fault else 200)

    def _metrics(self, request: Request) -> Response:
        return Response(exposition(self._runner), media_type=CONTENT_TYPE_LATEST)


def _trouble(request: Request, error: Exception) -> Response:
    return render("message", 404 if isinstance(error, ConfigError) else 503, message=scrub(str(error)))


def _refusal(wrong: bool) -> Response:
    response = render("login", 401, wrong=wrong)
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


def _session(token: bytes, ends: str) -> str:
    """Proves that its holder knew the token, without being it."""
    return f"{ends}.{hmac.digest(token, f'session until {ends}'.encode(), 'sha256').hex()}"


def _is_signed_in(request: Request, token: bytes) -> bool:
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return hmac.compare_digest(given.strip().encode("latin-1"), token)
    cookie = request.cookies.get(_COOKIE, "")
    ends = cookie.partition(".")[0]
    return hmac.compare_digest(cookie.encode(), _session(token, ends).encode()) and time.time() < int(
        ends.partition("-")[0]
    )


async def _sign_in(request: Request, token: bytes) -> Response:
    body = b""
    async for part in request.stream():
        if len(body := body + part) > _LONGEST_FORM:
            return _refusal(wrong=True)
    given = parse_qs(body.decode(errors="replace")).get("token", [""])[0]
    if not hmac.compare_digest(given.strip().encode(), token):
        return _refusal(wrong=True)
    response = RedirectResponse("/", 303)
    session = _session(token, f"{int(time.time()) + _SESSION_SECONDS}-{secrets.token_hex(8)}")
    response.set_cookie(_COOKIE, session, httponly=True, samesite="strict", secure=request.url.scheme == "https")
    return response
