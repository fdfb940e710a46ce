"""Notices overdue jobs and has alerts delivered, in a thread that no run can hold up."""

import time
from collections.abc import Callable
from contextlib import suppress
from threading import Event, Thread

import structlog

from syncd.commands.lateness import has_caught_up, lateness
from syncd.commands.status import latest_runs
from syncd.core.errors import StateError, SyncdError
from syncd.service.alerts import Announcer
from syncd.service.conditions import of_lateness
from syncd.settings.config import Config
from syncd.state.store import open_store

_SECONDS_BETWEEN_LOOKS = 2
# With hundreds of jobs it looks less often, and so keeps to this share of a core.
_SHARE_OF_THE_TIME = 0.01

log = structlog.get_logger()


class Overseer:
    def __init__(self, config: Callable[[], Config], announcer: Announcer) -> None:
        self._config = config
        self._announcer = announcer
        self._overdue: dict[str, bool] = {}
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
        reasons = {}
        # The runs and /healthz tell of a state that cannot be opened.
        with suppress(StateError), open_store(config.state, create=False) as store:
            for name in config.file.jobs:
                row, running = store.job(name), latest_runs(store, name)[1]
                was_overdue = "overdue" in row.announced or self._overdue.get(name)
                reason = lateness(config, store, row, running)
                if reason or (was_overdue and has_caught_up(config, store, row, running)):
                    reasons[name] = reason
        for name, reason in reasons.items():
            if reason and not self._overdue.get(name):
                log.error("overdue", job=name, message=reason)
            self._overdue[name] = bool(reason)
            self._announcer.announce(config, name, [of_lateness(reason)])
