"""The daemon's process: start, reload, watchdog and stop."""

import gc
import os
import signal
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Thread
from typing import TYPE_CHECKING, NoReturn

import structlog

from syncd.commands.check.reading import check_offline
from syncd.commands.scheduled_reconciles import note_stop
from syncd.core.errors import ConfigError, SyncdError
from syncd.core.masking import scrub
from syncd.engine.job import SECONDS_TO_STOP
from syncd.service import reloading, systemd
from syncd.service.alert_urls import check_urls
from syncd.service.block_keeper import BlockKeeper
from syncd.service.dispatch import Dispatcher, LocalDispatcher
from syncd.service.overseer import Overseer
from syncd.service.presence import Presence
from syncd.service.runner import Runner
from syncd.service.timetable import Timetable
from syncd.service.watch_board import WatchBoard
from syncd.service.watchers import Watchers
from syncd.settings.config import Config, load_config
from syncd.state.store import open_store

if TYPE_CHECKING:
    from syncd.service.web.server import WebServer

log = structlog.get_logger()


class Daemon:
    def __init__(self, path: Path | None) -> None:
        # A handler may interrupt anything, and only this queue is safe to use there.
        self._requests: SimpleQueue[int | socket.socket] = SimpleQueue()
        """Signals, and the connections of those who ask for a reload."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, lambda caught, _: self._requests.put(caught))
        config = _checked(path)
        self._state = config.state
        with open_store(self._state):
            pass
        self._runner = Runner(config)
        self._dispatcher = _dispatcher(self._runner, self._state)
        self._runner.request = self._dispatcher.request
        self._timetable = Timetable(self._state, self._dispatcher)
        self._watch_board = WatchBoard(self._state)
        self._watchers = Watchers(self._dispatcher, self._watch_board)
        self._block_keeper = BlockKeeper(self._runner)
        self._overseer = Overseer(lambda: self._runner.config, self._runner.announcer)
        self._presence = Presence()
        self._web: WebServer | None = None
        # A secret's command may be slow, and must not hold up the watchdog or a stop.
        self._reloader = ThreadPoolExecutor(1, "reload")
        try:
            reloading.take_requests(self._requests.put)
        except OSError as error:
            log.warning("`syncd reload` will not work", error=error.strerror, note="SIGHUP still does.")

    def serve(self) -> NoReturn:
        self._follow(self._runner.config)
        gc.freeze()
        log.info("started", version=version("syncd"), jobs=list(self._runner.config.file.jobs))
        systemd.notify("READY=1", "STATUS=Running.")
        patience = systemd.watchdog_seconds()
        while True:
            if patience and self._timetable.ticking:
                systemd.notify("WATCHDOG=1")
            with suppress(Empty):
                request = self._requests.get(timeout=min(patience or 1, 1))
                if request in (signal.SIGTERM, signal.SIGINT):
                    self._stop()
                self._reloader.submit(self._reload, request if isinstance(request, socket.socket) else None)

    def _follow(self, config: Config) -> None:
        """The port comes first, since only that can fail."""
        address = config.file.http and config.file.http.address
        if address != (self._web and self._web.address):
            earlier, self._web = self._web, self._listen(config)
            if earlier:
                earlier.stop()
        self._runner.follow(config)
        self._timetable.follow(config)
        self._watchers.follow(self._runner.feeds)
        self._presence.follow(config)

    def _listen(self, config: Config) -> "WebServer | None":
        if not config.file.http:
            return None
        from syncd.service.web.server import WebServer

        return WebServer(config.file.http, self._runner, lambda: self._timetable.ticking)

    def _reload(self, asker: socket.socket | None) -> None:
        systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        current, status, refusal = self._runner.config, "Running.", None
        try:
            config = _checked(current.document.path)
            if config.state != self._state or config.file.daemon != current.file.daemon:
                raise ConfigError(
                    "`state` or `daemon` has changed, and a reload cannot change those. Restart the daemon."
                )
            self._follow(config)
            log.info("reloaded", jobs=list(config.file.jobs))
        except Exception as error:
            refusal = scrub(str(error)) or type(error).__name__
            status = "Running with the earlier config: the new one is bad. See the log."
            is_bug = not isinstance(error, SyncdError)
            log.error("reload refused", error=refusal, note="The earlier config stays in force.", exc_info=is_bug)
        systemd.notify("READY=1", f"STATUS={status}")
        if asker:
            reloading.answer(asker, refusal)

    def _withdraw(self) -> None:
        self._timetable.stop()
        note_stop(self._runner.config, self._runner.reconciling.copy())
        self._watch_board.clear()

    def _stop(self) -> NoReturn:
        systemd.notify("STOPPING=1")
        log.info("stopping")
        self._runner.stop.set()
        deadline = time.monotonic() + SECONDS_TO_STOP
        # In a thread, since it writes to the state, which another program may hold locked.
        clearing = Thread(target=self._withdraw, daemon=True)
        clearing.start()
        clearing.join(1)
        finished = self._dispatcher.join(deadline - time.monotonic())
        log.info("stopped", **({} if finished else {"note": "A run was cut short; the next one does the rest."}))
        sys.stderr.flush()
        # A thread that hangs in a read must not keep the process.
        os._exit(0)


def _checked(path: Path | None) -> Config:
    config = load_config(path)
    check_offline(config, reads_secrets=True)
    check_urls(config)
    if not any(job.schedule or job.watch or job.reconcile for job in config.file.jobs.values()):
        raise ConfigError(f"{config.document.place('jobs')}: no job has a `schedule` or `watch: true`. Add one.")
    return config


def _dispatcher(runner: Runner, state: Path | str) -> Dispatcher:
    if isinstance(state, Path):
        return LocalDispatcher(runner)
    try:
        from syncd.service.cluster import Cluster
    except ImportError:
        raise ConfigError(
            "a daemon on PostgreSQL needs an extra: `pip install '.[postgres]'` in syncd's checkout."
        ) from None
    return Cluster(runner, state)
