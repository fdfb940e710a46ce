"""The one transport: signs requests, paces them, retries what is safe to, and notices a dead server."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC
from email.utils import parsedate_to_datetime
from threading import Event, RLock
from urllib.parse import quote, urlencode

import httpx
import orjson

from connectors.http.auth import Credentials
from connectors.http.messages import Api, Reply, Request, Unanswered
from connectors.http.pacing import SharedLimits, backoff, shared_pacer
from connectors.http.settings import ConnectionSettings, origin_of, parse_rate
from connectors.http.wire import ReplyTooLarge, Wire
from connectors.tls import is_about_our_certificate
from syncd.connector import TakeTurn, count_throttling

LONGEST_PAUSE = 15 * 60
_TRIES = 4
_TRIES_AFTER_A_TIMEOUT = 2
_TRIES_WHILE_OTHERS_SUCCEED = 30
# In first backoffs. By default 70 seconds, which outlasts a limit by the minute.
_PATIENCE_WITH_429 = 140
_SERVER_FAULTS = (500, 502, 504)
_NOT_SENT = (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError, httpx.UnsupportedProtocol)


@dataclass(slots=True)
class _Tries:
    """One request's history."""

    started: float = field(default_factory=time.monotonic)
    attempts: int = 0
    faults: int = 0
    may_have_arrived: bool = False
    renewed_at: int = -1
    reply: Reply | None = None


class Transport:
    def __init__(self, settings: ConnectionSettings, api: Api, stop: Event) -> None:
        self.health = api.health
        """Asked after a failure. A client that learns of a better request may put that here."""
        self.clock_offset: float | None = None
        """How many seconds the server's clock is ahead, by the first reply that had a Date."""
        self._base = settings.base
        self._api = api
        self._stop = stop
        self._backoff = settings.backoff.total_seconds()
        self._wire = Wire(settings, api)
        self._credentials = Credentials(settings, self._post_form, api.sign_in_advice)
        self._limits = (*map(parse_rate, settings.rate_limit), *api.rate_limits)
        self._pacer = shared_pacer(self._base, settings.concurrency, self._limits)
        self._shared_limits: SharedLimits | None = None
        self._most_stuck_writes = settings.concurrency + 3
        self._stuck_writes = 0
        self._down: str | None = None
        self._probing = RLock()

    def close(self) -> None:
        """Requests that other threads are waiting to send, or to send again, never go."""
        self._down = self._down or "the run has ended."
        self._wire.close()

    def share_limits(self, take_turn: TakeTurn) -> None:
        self._shared_limits = SharedLimits(self._base, take_turn, self._limits) if self._limits else None

    def ending(self) -> bool:
        return self._down is not None or self._stop.is_set()

    def send(self, request: Request) -> Reply:
        """Gives the server's answer, success or refusal. Raises Unanswered where there is none to go by."""
        query = f"?{urlencode(request.query, quote_via=quote)}" if request.query else ""
        url = f"{request.base or self._base}{request.path}{query}"
        body = None if request.body is None else orjson.dumps(request.body)
        headers = ({"Content-Type": self._api.content_type} if body else {}) | dict(request.headers)
        tries, refused = _Tries(), None
        while True:
            authorization = (
                dict(self._api.sign(url)) if self._api.sign else self._authorization(request, tries, refused)
            )
            try:
                reply, throttled = self._attempt(request, tries, url, headers | authorization, body)
            except httpx.RequestError as error:
                self._after_silence(request, tries, error)
                continue
            if reply.status in _SERVER_FAULTS or _is_in_doubt(request, reply):
                self._after_fault(request, tries, str(reply), _TRIES)
            elif throttled:
                self._after_throttling(request, tries)
            elif reply.status == 401 and not request.optional:
                if not self._renews_after_401(request, tries):
                    return reply
                refused = authorization.get("Authorization")
            else:
                self._stuck_writes *= request.method == "GET"
                return reply

    def _authorization(self, request: Request, tries: _Tries, refused: str | None) -> dict[str, str]:
        try:
            header = None if self.ending() else self._credentials.header(self._api.scope(request), refused)
        except Unanswered as error:
            if request.optional:
                # It may need a scope of its own.
                raise self._unanswered(tries, str(error), fatal=False) from None
            raise self._fatal(tries, str(error)) from None
        return self._credentials.other_headers | ({"Authorization": header} if header else {})

    def _attempt(
        self, request: Request, tries: _Tries, url: str, headers: dict[str, str], body: bytes | None
    ) -> tuple[Reply, bool]:
        if self._pacer.pause > LONGEST_PAUSE:
            raise self._fatal(tries, f"it asks syncd to wait {self._pacer.pause / 60:.0f} minutes. Run again then.")
        if (sent_at := self._await_turn()) is None:
            raise self._unanswered(tries, self._down or "stopped on request.", fatal=self._down is not None)
        tries.attempts += 1
        accepted = False
        try:
            reply = self._wire.exchange(str(request), request.method, url, headers, body)
            tries.reply = reply = reply._replace(attempts=tries.attempts) if tries.attempts > 1 else reply
            if self.clock_offset is None and request.method == "GET" and not request.base:
                self.clock_offset = _clock_offset(reply)
            if throttled := self._is_throttled(reply):
                count_throttling(self._base)
                self._pacer.throttled(sent_at, _asked_wait(reply), self._backoff)
            accepted = not throttled and reply.status not in _SERVER_FAULTS
            return reply, throttled
        finally:
            self._pacer.release(accepted)

    def _await_turn(self) -> float | None:
        """Its time, or None if the run ends first."""
        sent_at = self._pacer.acquire(self.ending)
        if sent_at is None or not self._shared_limits:
            return sent_at
        if self._shared_limits.acquire(self.ending):
            return time.monotonic()
        self._pacer.release(accepted=False)
        return None

    def _is_throttled(self, reply: Reply) -> bool:
        return reply.status in (429, 503) or (reply.status == 403 and self._api.is_rate_limit(reply))

    def slow_down(self, seconds: float | None) -> None:
        """For a refusal within a reply, as of one part of a batch. Every request then waits."""
        count_throttling(self._base)
        self._pacer.throttled(time.monotonic(), seconds, self._backoff)

    def _renews_after_401(self, request: Request, tries: _Tries) -> bool:
        """False where a new token works, but not for this write: Oracle denies a right with 401."""
        if self._credentials.renewable and tries.renewed_at != tries.attempts - 1:
            tries.renewed_at = tries.attempts
            return True
        if self._credentials.renewable and request.method != "GET" and self.health and self.send(self.health).ok:
            return False
        raise self._fatal(tries, f"{tries.reply} It refuses the credentials; check `auth`.")

    def _after_throttling(self, request: Request, tries: _Tries) -> None:
        assert tries.reply
        patient = tries.reply.status != 503 and time.monotonic() - tries.started < self._backoff * _PATIENCE_WITH_429
        if self._pacer.pause > LONGEST_PAUSE:
            raise self._fatal(tries, f"{tries.reply} It asks for a wait of {self._pacer.pause / 60:.0f} minutes.")
        if not patient and (self._pacer.episodes > _TRIES or tries.attempts >= _TRIES_WHILE_OTHERS_SUCCEED):
            raise self._given_up(request, tries, str(tries.reply), stuck=True)

    def _after_silence(self, request: Request, tries: _Tries, error: httpx.RequestError) -> None:
        tries.reply = None
        message = f"{request}: {_cause(error)}"
        if is_about_our_certificate(str(error)):
            raise self._fatal(
                tries, f"{request}: it asks for a client certificate, or refuses ours. Check `client_cert`."
            )
        if isinstance(error, _NOT_SENT):
            tries.faults += 1
            if tries.faults >= (_TRIES_AFTER_A_TIMEOUT if isinstance(error, httpx.TimeoutException) else _TRIES) or (
                "CERTIFICATE" in message
            ):
                raise self._fatal(tries, message)
            self._stop.wait(backoff(self._backoff, tries.faults - 1))
        elif isinstance(error, httpx.TimeoutException):
            self._after_fault(
                request, tries, message, 1 if request is self.health else _TRIES_AFTER_A_TIMEOUT, stuck=True
            )
        else:
            self._after_fault(request, tries, message, 1 if isinstance(error, ReplyTooLarge) else _TRIES)

    def _after_fault(self, request: Request, tries: _Tries, message: str, most: int, stuck: bool = False) -> None:
        tries.may_have_arrived = True
        tries.faults += 1
        if not request.repeatable or tries.faults >= most:
            raise self._given_up(request, tries, message, stuck)
        self._stop.wait(backoff(self._backoff, tries.faults - 1))

    def _given_up(self, request: Request, tries: _Tries, message: str, stuck: bool) -> Unanswered:
        self._stuck_writes += stuck and request.method != "GET"
        if request is self.health or self._stuck_writes >= self._most_stuck_writes:
            return self._fatal(tries, message)
        seen = self._pacer.successes
        with self._probing:
            if self.health and seen == self._pacer.successes:
                try:
                    self.send(self.health)
                except Unanswered as error:
                    return self._unanswered(tries, f"{message} {error}" if error.fatal else message, error.fatal)
        return self._unanswered(tries, message, fatal=False)

    def _fatal(self, tries: _Tries, cause: str) -> Unanswered:
        self._down = self._down or f"the {self._api.role} {self._base} cannot be used: {cause}"
        return self._unanswered(tries, self._down, fatal=True)

    def _unanswered(self, tries: _Tries, message: str, fatal: bool) -> Unanswered:
        return Unanswered(message, sent=tries.may_have_arrived, fatal=fatal, attempts=tries.attempts, reply=tries.reply)

    def _post_form(self, url: str, form: Callable[[], dict[str, str]], headers: dict[str, str]) -> Reply:
        """The form is made anew for each try, since a signed one may be used only once."""
        if origin_of(url) == origin_of(self._base):
            headers = self._credentials.other_headers | headers
        headers = headers | {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
        label = f"POST {url.partition('?')[0]}"
        for failures in range(_TRIES):
            wait = backoff(self._backoff, failures)
            try:
                reply = self._wire.exchange(label, "POST", url, headers, urlencode(form()).encode())
                if reply.status not in (429, 503, *_SERVER_FAULTS):
                    return reply
                cause, wait = str(reply), min(60, _asked_wait(reply) or wait)
            except httpx.RequestError as error:
                cause = f"{label}: {_cause(error)}"
                if isinstance(error, httpx.TimeoutException):
                    break
            if failures == _TRIES - 1 or self._stop.wait(wait):
                break
        raise Unanswered(f"no token: {cause}", sent=False, fatal=True)


def _is_in_doubt(request: Request, reply: Reply) -> bool:
    """A gateway also says 503 when the server behind it has taken the request and hung up."""
    return reply.status == 503 and not (request.repeatable or request.unique or "retry-after" in reply.headers)


def _asked_wait(reply: Reply) -> float | None:
    """Retry-After in either form (RFC 9110 §10.2.3), or the time at which a limit is reset."""
    asked = reply.headers.get("retry-after", "").strip()
    # The server's own clock, since ours may differ.
    now = _http_time(reply.headers.get("date", "")) or time.time()
    if asked.replace(".", "", 1).isdecimal():
        return float(asked)
    if (moment := _http_time(asked)) is not None:
        return max(0.0, moment - now)
    for name in ("x-ratelimit", "x-rate-limit"):
        reset, remaining, limit = (reply.headers.get(f"{name}-{part}", "") for part in ("reset", "remaining", "limit"))
        # With a limit of 0, Okta says that too many came at once.
        if remaining == "0" != limit and reset.isdecimal():
            return max(0.0, int(reset[:20]) - now) or None
    # GitHub asks for a minute.
    return 60.0 if reply.status == 403 and reply.api.role == "target" else None


def _clock_offset(reply: Reply) -> float | None:
    """A cache keeps a reply's Date, and says in Age for how long it has (RFC 9111 §5.1)."""
    sent, age = _http_time(reply.headers.get("date", "")), reply.headers.get("age", "")
    return None if sent is None else sent + (int(age[:10]) if age.isdecimal() else 0) - time.time()


def _http_time(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _cause(error: httpx.RequestError) -> str:
    if isinstance(error, httpx.ConnectTimeout):
        return "no connection in time. Check the URL and the firewall."
    if isinstance(error, httpx.TimeoutException):
        return "no reply in time. If the server is only slow, raise `timeout`."
    text = str(error).rstrip(".") or type(error).__name__
    if "CERTIFICATE" in text:
        return f"its certificate is not trusted: {text}. Check the host name, or give its CA as `ca_file`."
    return f"{text}. Check the URL, and that the server is up." if isinstance(error, _NOT_SENT) else f"{text}."
