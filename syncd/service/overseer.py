"""Notices overdue jobs and has alerts delivered, in a thread that no run can hold up."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from threading import Event, Thread

import structlog

from syncd.commands.lateness import has_caught_up, lateness, reconciles_in_time, slow_reconcile
from syncd.commands.scheduled_reconciles import KILLED, last_reconcile
from syncd.commands.status import latest_runs
from syncd.core.errors import StateError, SyncdError
from syncd.service.alerts import Announcer
from syncd.service.conditions import FINE, SLOW, Condition, of_killed_reconcile, of_lateness, of_slow_reconcile
from syncd.settings.config import Config
from syncd.state.store import Store, open_store
from syncd.state.tables import JobRow

_SECONDS_BETWEEN_LOOKS = 2
# With hundreds of jobs it looks less often, and so keeps to this share of a core.
_SHARE_OF_THE_TIME = 0.01

log = structlog.get_logger()


class Overseer:
    def __init__(self, config: Callable[[], Config], announcer: Announcer) -> None:
        self._config = config
        self._announcer = announcer
        self._bad: set[tuple[str, str]] = set()
        """The jobs and subjects whose trouble is in the log."""
        self._ending = Event()
        self._thread = Thread(target=self._keep_looking, name="overseer", daemon=True)
        self._thread.start()

    def finish(self) -> None:
        """Returns after a last look, and a last try for each alert that is due."""
        self._ending.set()
        self._announcer.has_news.set()
        self._thread.join()

    def _keep_looking(self) -> None:
        look_at, is_last = time.monotonic() + _SECONDS_BETWEEN_LOOKS, False
        while not is_last:
            self._announcer.has_news.wait(min(_SECONDS_BETWEEN_LOOKS, max(0, look_at - time.monotonic())))
            self._announcer.has_news.clear()
            is_last, config = self._ending.is_set(), self._config()
            try:
                if is_last or time.monotonic() >= look_at:
                    look_at, before = time.monotonic() + _SECONDS_BETWEEN_LOOKS, time.thread_time()
                    self._look(config)
                    look_at += (time.thread_time() - before) / _SHARE_OF_THE_TIME
                self._announcer.courier.deliver(config)
            except Exception as error:
                log.error("alert failed", error=str(error), exc_info=not isinstance(error, SyncdError))

    def _look(self, config: Config) -> None:
        found = {}
        # The runs and /healthz tell of a state that cannot be opened.
        with suppress(StateError), open_store(config.state, create=False) as store:
            for name in config.file.jobs:
                found[name] = list(self._conditions(config, store, store.job(name)))
        for name, conditions in found.items():
            for one in conditions:
                is_bad = one.name != FINE
                if is_bad and (name, one.subject) not in self._bad:
                    log.error("reconcile" if one.subject == "reconcile" else "overdue", job=name, message=one.body[0])
                (self._bad.add if is_bad else self._bad.discard)((name, one.subject))
            if conditions:
                self._announcer.announce(config, name, conditions)

    def _conditions(self, config: Config, store: Store, row: JobRow) -> Iterator[Condition]:
        job, last = config.file.jobs[row.name], last_reconcile(config, store, row)
        # One that is killed cannot say so itself.
        if last.failure == KILLED:
            yield of_killed_reconcile(KILLED)
        else:
            self._bad.discard((row.name, "reconcile"))
        if reason := slow_reconcile(job, last):
            yield of_slow_reconcile(reason)
            return
        was_slow = SLOW in row.announced or (row.name, "reconcile time") in self._bad
        if was_slow and reconciles_in_time(job, last):
            yield of_slow_reconcile(None)
        running = latest_runs(store, row.name)[1]
        was_overdue = "overdue" in row.announced or (row.name, "time") in self._bad
        reason = lateness(config, store, row, running, last)
        if reason or (was_overdue and has_caught_up(config, store, row, running)):
            yield of_lateness(reason)
