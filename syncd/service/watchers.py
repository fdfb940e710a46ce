"""`watch: true`: requests a run when a source changes."""

import time
from collections.abc import Callable, Collection, Sequence
from contextlib import closing
from threading import Event, Lock, Thread, Timer

import structlog

from syncd.commands.timekeeping import note_request
from syncd.core.errors import SyncdError
from syncd.core.ports import Source
from syncd.engine.feeds import Feeds
from syncd.engine.triggers import WATCH
from syncd.service.dispatch import Dispatcher
from syncd.service.watch_board import Standing, WatchBoard
from syncd.settings.config import Config

_QUIET_SECONDS = 0.25
_LONGEST_BURST_SECONDS = 2
_FIRST_WAIT, _LONGEST_WAIT = 0.5, 15

log = structlog.get_logger()


class Debouncer:
    """Fires once a burst has ended, or has gone on for long enough."""

    def __init__(self, fire: Callable[[], None]) -> None:
        self._fire = fire
        self._lock = Lock()
        self._first: float | None = None
        self._last = 0.0

    def __call__(self) -> None:
        with self._lock:
            self._last = time.monotonic()
            if self._first is None:
                self._first = self._last
                Timer(_QUIET_SECONDS, self._look).start()

    def _look(self) -> None:
        with self._lock:
            assert self._first is not None
            wait = min(self._last + _QUIET_SECONDS, self._first + _LONGEST_BURST_SECONDS) - time.monotonic()
            if wait > 0:
                Timer(wait, self._look).start()
                return
            self._first = None
        self._fire()


class _Listener:
    """One source's."""

    def __init__(self, feeds: Feeds, source: str, jobs: list[str], standing: Standing, dispatcher: Dispatcher) -> None:
        self._jobs = jobs
        self._standing = standing
        self._dispatcher = dispatcher
        self._soon = Debouncer(self._request_runs)
        self._config = feeds.config
        readers = (job for job in jobs if feeds.config.file.jobs[job].source == source)
        # A job that joins this source, or has a password to read, reads it by itself.
        self._sharers = {job: shared for job in readers if (shared := feeds.shared_by(job))}
        self._shared = next(iter(self._sharers.values()), None)
        self._read_alone = {
            job for job in self._sharers if source in (j.source for j in feeds.config.file.jobs[job].join)
        }

    def changed(self, entries: Collection[str] | None = None) -> None:
        if self._shared:
            self._shared.hear(entries)
        self._soon()

    def watching(self, method: str, blind_spots: Sequence[str]) -> None:
        if self._shared:
            self._shared.is_watched = True
        self._standing.watching(method, blind_spots)

    def dropped(self, error: str) -> None:
        if self._shared:
            self._shared.is_watched = False
            self._shared.hear(None)
        self._standing.dropped(error)

    def _request_runs(self) -> None:
        unconcerned: set[str] = set()
        try:
            if self._shared:
                unconcerned = self._sharers.keys() - self._read_alone - self._shared.concerned_jobs()
        except Exception:
            log.exception("unexpected error")
        for job in self._jobs:
            if job not in unconcerned:
                note_request(self._config, job, is_waiting=True)
                self._dispatcher.request(job, WATCH)


class Watchers:
    """One for each source, however many jobs read it."""

    def __init__(self, dispatcher: Dispatcher, board: WatchBoard) -> None:
        self._board = board
        self._dispatcher = dispatcher
        self._stop = Event()

    def follow(self, feeds: Feeds) -> None:
        config = feeds.config
        self._stop.set()
        self._stop = Event()
        jobs_by_source: dict[str, list[str]] = {}
        for name in config.file.jobs:
            for source in config.watched_sources(name):
                jobs_by_source.setdefault(source, []).append(name)
        standings = self._board.start_anew(jobs_by_source)
        for source, jobs in jobs_by_source.items():
            listener = _Listener(feeds, source, jobs, standings[source], self._dispatcher)
            Thread(
                target=_watch, args=(config, source, listener, self._stop), name=f"watch {source}", daemon=True
            ).start()


def _watch(config: Config, name: str, listener: _Listener, stop: Event) -> None:
    wait, told = _FIRST_WAIT, None
    # Whatever changed while nothing was watching.
    listener.changed()
    while not stop.is_set():
        started = time.monotonic()
        try:
            with closing(config.open_source(name)) as source:
                if type(source).follow is Source.follow:
                    listener.watching("the source's own method", ())
                source.follow(listener, stop)
        except Exception as error:
            listener.dropped(str(error))
            if time.monotonic() - started > _LONGEST_WAIT:
                wait, told = _FIRST_WAIT, None
            if told != str(error):
                told = str(error)
                bug = not isinstance(error, SyncdError)
                log.warning("watch dropped", source=name, error=told, note="Trying again.", exc_info=bug)
        stop.wait(wait)
        wait = min(wait * 2, _LONGEST_WAIT)
