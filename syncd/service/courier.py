"""Takes each alert to each URL, and tries again for those that did not take it."""

import secrets
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from threading import Lock

import structlog

from syncd.commands.wording import local
from syncd.core.errors import JobBusy, StateError
from syncd.core.masking import scrub
from syncd.core.words import inert
from syncd.service.alert_urls import send, url_numbers
from syncd.settings.config import Config
from syncd.state import outbox
from syncd.state.store import Store, open_store
from syncd.state.tables import OutboxRow

_FIRST_WAIT, _LONGEST_WAIT = 4, 300
# No job can have this name.
_LOCK = "(alerts)"

log = structlog.get_logger()


def addressed(config: Config, event: str, title: str, lines: Sequence[str]) -> list[OutboxRow]:
    """One alert, once for each URL. A source's text can neither steer a screen nor fake a line."""
    texts = {"title": inert(scrub(f"syncd: {title}")), "body": "\n".join(inert(scrub(line)) for line in lines)}
    name, now = secrets.token_hex(8), time.time()
    return [OutboxRow(id=name, url=number, event=event, made_at=now, **texts) for number in url_numbers(config)]


class Courier:
    def __init__(self) -> None:
        self._lock = Lock()
        self._unstored: list[OutboxRow] = []
        self._done: set[tuple[str, int]] = set()
        """Delivered or dropped, and perhaps still stored: a full disk must not repeat an alert."""
        self._retries: dict[int, tuple[float, float, str]] = {}
        """By URL: the last wait, when it ends, and the newest alert at that time."""

    def carry(self, rows: Sequence[OutboxRow]) -> None:
        """For alerts that the state could not take, which may be the very news."""
        self._unstored.extend(rows)

    def deliver(self, config: Config) -> dict[int, str]:
        """Gives the causes by URL."""
        with self._lock, ExitStack() as stack:
            store, stored = _claim(config, stack)
            rows = sorted([*stored, *self._unstored], key=lambda row: row.made_at)
            failures = {}
            for number in sorted({row.url for row in rows}):
                own = [row for row in rows if row.url == number and not self._is_done(row)]
                if cause := self._deliver_to(config, number, own):
                    failures[number] = cause
                self._record(store, [row for row in stored if row.url == number], has_failed=bool(cause))
            for row in list(filter(self._is_done, self._unstored)):
                self._unstored.remove(row)
            return failures

    def _is_done(self, row: OutboxRow) -> bool:
        return (row.id, row.url) in self._done

    def _record(self, store: Store | None, rows: list[OutboxRow], has_failed: bool) -> None:
        done = list(filter(self._is_done, rows))
        if store and (done or has_failed):
            with suppress(StateError):
                with store.transaction():
                    outbox.note_errors(store.database, rows)
                    outbox.remove(store.database, done)
                self._done -= {(row.id, row.url) for row in done}

    def _deliver_to(self, config: Config, number: int, rows: list[OutboxRow]) -> str | None:
        if dropped := outbox.outdated(rows) if number in url_numbers(config) else rows:
            log.warning("alerts dropped", url=number, titles=[row.title for row in dropped])
            self._done |= {(row.id, row.url) for row in dropped}
            rows = rows[len(dropped) :]
        wait, retry_at, newest = self._retries.get(number, (_FIRST_WAIT / 2, 0, ""))
        if not rows or (rows[-1].id == newest and time.monotonic() < retry_at):
            return None
        # The newest gets its try too, so that one alert which a server refuses holds back no other.
        if self._try(config, rows[0]) or (rows[1:] and self._try(config, rows[-1])):
            for row in (row for row in rows[1:] if not self._is_done(row)):
                self._try(config, row)
        if not (failed := [row for row in rows if not self._is_done(row)]):
            self._retries.pop(number, None)
            return None
        for row in failed:
            row.error = failed[0].error
        wait = min(wait * 2, _LONGEST_WAIT)
        self._retries[number] = wait, time.monotonic() + wait, failed[-1].id
        log.error("alert failed", url=number, error=failed[0].error, waiting=len(failed), note="It is tried again.")
        return failed[0].error

    def _try(self, config: Config, row: OutboxRow) -> bool:
        delay = f"\nThis alert is from {local(row.made_at)}. It could not be delivered then." if row.error else ""
        row.error = send(config, row.url, row.title, row.body + delay, row.event)
        if not row.error:
            log.info("alert", url=row.url, about=row.event, title=row.title)
            self._done.add((row.id, row.url))
        return not row.error


def _claim(config: Config, stack: ExitStack) -> tuple[Store | None, list[OutboxRow]]:
    """The stored alerts, unless another process is delivering them."""
    with suppress(StateError):
        store = stack.enter_context(open_store(config.state, create=False))
        if outbox.waiting_alerts(store.database):
            try:
                stack.enter_context(store.lock(_LOCK))
            except JobBusy:
                return None, []
            except StateError as error:
                log.warning("alerts not locked", error=str(error), note="They may be sent twice.")
            return store, outbox.waiting_alerts(store.database)
    return None, []
