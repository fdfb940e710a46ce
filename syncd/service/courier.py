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


def addressed(config: Config, job: str, event: str, title: str, lines: Sequence[str]) -> list[OutboxRow]:
    """One alert, once for each URL. A source's text can neither steer a screen nor fake a line."""
    texts = {"title": inert(scrub(f"syncd: {title}")), "body": "\n".join(inert(scrub(line)) for line in lines)}
    texts |= {"id": secrets.token_hex(8), "marks": " ".join(config.file.alerts.marks), "job": job, "event": event}
    now = time.time()
    return [OutboxRow(url=number, made_at=now, **texts) for number in url_numbers(config)]


class Courier:
    def __init__(self) -> None:
        self._lock = Lock()
        self._unstored: list[OutboxRow] = []
        self._done: set[tuple[str, int]] = set()
        """Delivered or dropped, and perhaps still stored: a full disk must not repeat an alert."""
        self._retries: dict[str, tuple[float, float, str]] = {}
        """By a URL's mark: the last wait, when it ends, and the newest alert at that time."""

    def carry(self, rows: Sequence[OutboxRow]) -> None:
        """For alerts that the state could not take, which may be the very news."""
        self._unstored.extend(rows)

    def deliver(self, config: Config) -> dict[int, str]:
        """Gives the causes by URL."""
        with self._lock, ExitStack() as stack:
            store, stored = _claim(config, stack)
            rows = sorted([*stored, *self._unstored], key=lambda row: row.made_at)
            if store:
                self._done &= {(row.id, row.url) for row in rows}
            failures = {}
            for number, own in outbox.by_url(rows, config.file.alerts.marks).items():
                self._finish(store, list(filter(self._is_done, own)))
                if cause := self._deliver_to(config, store, number, [row for row in own if not self._is_done(row)]):
                    failures[number] = cause
            for row in list(filter(self._is_done, self._unstored)):
                self._unstored.remove(row)
            return failures

    def _is_done(self, row: OutboxRow) -> bool:
        return (row.id, row.url) in self._done

    def _finish(self, store: Store | None, rows: list[OutboxRow]) -> None:
        """At once, so that a stop between two alerts repeats none."""
        self._done |= {(row.id, row.url) for row in rows}
        if store and rows:
            with suppress(StateError), store.transaction():
                outbox.remove(store.database, rows)

    def _drop(self, store: Store | None, number: int, rows: list[OutboxRow]) -> None:
        if rows:
            log.warning("alerts dropped", url=number or None, titles=[row.title for row in rows])
            self._finish(store, rows)

    def _deliver_to(self, config: Config, store: Store | None, number: int, rows: list[OutboxRow]) -> str | None:
        if number == outbox.NOWHERE:
            # A later one may be for a URL that this process will know after a reload.
            self._drop(store, number, [row for row in rows if row.made_at < config.loaded_at])
            return None
        self._drop(store, number, dropped := outbox.outdated(rows))
        if not (rows := rows[len(dropped) :]):
            return None
        mark = config.file.alerts.marks[number - 1]
        wait, retry_at, newest = self._retries.get(mark, (_FIRST_WAIT / 2, 0, ""))
        if rows[-1].id == newest and time.monotonic() < retry_at:
            return None

        def is_taken(row: OutboxRow) -> bool:
            if not _send(config, number, row):
                return False
            self._finish(store, [row])
            # Arriving after this, an older recovery would say that all is well.
            older = [one for one in rows[: rows.index(row)] if one.job == row.job and not self._is_done(one)]
            self._drop(store, number, [one for one in older if one.event == "recovered"])
            return True

        # The newest gets its try too, so that one alert which a server refuses holds back no other.
        if is_taken(rows[0]) or (rows[1:] and is_taken(rows[-1])):
            for row in (row for row in rows[1:] if not self._is_done(row)):
                is_taken(row)
        if not (failed := [row for row in rows if not self._is_done(row)]):
            self._retries.pop(mark, None)
            return None
        for row in failed:
            row.error = failed[0].error
            if row.made_at < config.loaded_at:
                outbox.readdress(row, mark)
        if store:
            with suppress(StateError), store.transaction():
                outbox.note_errors(store.database, failed)
        wait = min(wait * 2, _LONGEST_WAIT)
        self._retries[mark] = wait, time.monotonic() + wait, failed[-1].id
        log.error("alert failed", url=number, error=failed[0].error, waiting=len(failed), note="It is tried again.")
        return failed[0].error


def _send(config: Config, number: int, row: OutboxRow) -> bool:
    delay = f"\nThis alert is from {local(row.made_at)}. It could not be delivered then." if row.error else ""
    row.error = send(config, number, row.title, row.body + delay, row.event)
    if not row.error:
        log.info("alert", url=number, about=row.event, title=row.title)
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
