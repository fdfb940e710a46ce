"""Takes each alert to each URL, and tries again for those that did not take it."""

import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from threading import Lock

import structlog

from syncd.commands.wording import local
from syncd.core.errors import JobBusy, StateError
from syncd.core.masking import scrub
from syncd.core.words import inert
from syncd.service.alert_urls import send
from syncd.settings.config import Config
from syncd.state import outbox
from syncd.state.store import Store, open_store
from syncd.state.tables import OutboxRow

_FIRST_WAIT, _LONGEST_WAIT = 4, 300
# No job can have this name.
_LOCK = "(alerts)"
_LATE = "\nThis alert is from {}. It could not be delivered then. `syncd status` shows how things stand now."

log = structlog.get_logger()


def addressed(config: Config, job: str, event: str, title: str, lines: Sequence[str]) -> list[OutboxRow]:
    """One alert, once for each URL. A source's text can neither steer a screen nor fake a line."""
    texts = {"title": inert(scrub(f"syncd: {title}")), "body": "\n".join(inert(scrub(line)) for line in lines)}
    marks, now = config.file.alerts.marks, time.time()
    texts |= {"id": secrets.token_hex(8), "marks": " ".join(marks), "job": job, "event": event}
    return [
        OutboxRow(url=number, mark=mark, marked_at=config.loaded_at, made_at=now, **texts)
        for number, mark in enumerate(marks, 1)
    ]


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
        failures: dict[int, str] = {}
        with self._lock:
            while True:
                with ExitStack() as stack:
                    store, stored = _claim(config, stack)
                    failures |= self._deliver_all(config, store, stored)
                # A process that found the lock taken has left its alerts to this one, and may have ended.
                if not store or _waiting_ids(config) <= {row.id for row in stored}:
                    break
            # A later pass may have got through.
            return {n: cause for n, cause in failures.items() if config.file.alerts.marks[n - 1] in self._retries}

    def _deliver_all(self, config: Config, store: Store | None, stored: Sequence[OutboxRow]) -> dict[int, str]:
        rows = sorted([*stored, *self._unstored], key=lambda row: row.made_at)
        if store:
            self._done &= {(row.id, row.url) for row in rows}
        marks = config.file.alerts.marks
        found = outbox.by_url(rows, marks, config.loaded_at)
        _save(store, outbox.readdress(found, marks, config.loaded_at))
        failures = {}
        for number, own in found.items():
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
            self._drop(store, number, rows)
            return None
        self._drop(store, number, dropped := outbox.outdated(rows))
        if not (rows := rows[len(dropped) :]):
            return None
        mark = config.file.alerts.marks[number - 1]
        wait, retry_at, newest = self._retries.get(mark, (_FIRST_WAIT / 2, 0, ""))
        if rows[-1].id == newest and time.monotonic() < retry_at:
            return None
        attempt = partial(self._gets_through, config, store, number, rows)
        for queue in _by_recipients(rows):
            _try_in_order(queue, attempt)
        if not (failed := [row for row in rows if not self._is_done(row)]):
            self._retries.pop(mark, None)
            return None
        cause = next((row.error for row in failed if row.error), None)
        for row in failed:
            row.error = cause
        _save(store, failed)
        wait = min(wait * 2, _LONGEST_WAIT)
        self._retries[mark] = wait, time.monotonic() + wait, failed[-1].id
        log.error("alert failed", url=number, error=cause, waiting=len(failed), note="It is tried again.")
        return cause

    def _gets_through(
        self, config: Config, store: Store | None, number: int, rows: list[OutboxRow], row: OutboxRow
    ) -> bool:
        """Whether anyone has taken it now."""
        if self._is_done(row):
            return False
        body, before = row.body + (_LATE.format(local(row.made_at)) if row.error else ""), set(row.reached.split())
        row.error, reached = send(config, number, row.title, body, row.event, before)
        if not row.error:
            log.info("alert", url=number, about=row.event, title=row.title)
            self._finish(store, [row])
        elif reached:
            row.reached = " ".join(sorted(before | reached))
            _save(store, [row])
        else:
            return False
        # Arriving after this, an older recovery would say that all is well.
        older = [one for one in rows[: rows.index(row)] if one.job == row.job and not self._is_done(one)]
        self._drop(store, number, [one for one in older if one.event == "recovered"])
        return True


def _by_recipients(rows: Sequence[OutboxRow]) -> list[list[OutboxRow]]:
    """Apart by who has them already, so that a dead address holds back no alert from the others."""
    queues: dict[str, list[OutboxRow]] = {}
    for row in rows:
        queues.setdefault(row.reached, []).append(row)
    return list(queues.values())


def _try_in_order(queue: Sequence[OutboxRow], gets_through: Callable[[OutboxRow], bool]) -> None:
    """The newest and any other get a try too, so that alerts which a server refuses hold back no others."""
    between = list(queue[1:-1])
    if gets_through(queue[0]):
        rest = list(queue[1:])
    elif (queue[1:] and gets_through(queue[-1])) or (
        between and gets_through(between.pop(secrets.randbelow(len(between))))
    ):
        rest = between
    else:
        return
    for row in rest:
        gets_through(row)


def _save(store: Store | None, rows: Sequence[OutboxRow]) -> None:
    if store and rows:
        with suppress(StateError), store.transaction():
            outbox.update(store.database, rows)


def _waiting_ids(config: Config) -> set[str]:
    with suppress(StateError), open_store(config.state, create=False) as store:
        return {row.id for row in outbox.waiting_alerts(store.database)}
    return set()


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
