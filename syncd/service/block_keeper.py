"""Carries out the blocks that could not be at once, without waiting for a job's schedule."""

import time
from contextlib import suppress
from threading import Thread

import structlog

from syncd.commands.block import block_on_job
from syncd.core.errors import StateError, SyncdError
from syncd.engine.blocked import is_due
from syncd.engine.job import Control
from syncd.engine.triggers import WATCH
from syncd.service.runner import Runner
from syncd.state.store import open_store

_SECONDS_BETWEEN_LOOKS = 5
_LONGEST_WAIT_AFTER_A_REFUSAL = 900

log = structlog.get_logger()


class BlockKeeper:
    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._made = 0
        self._ended: int | None = None
        self._settled: object = None
        """The blocks and the states with which there was nothing to do."""
        self._refusals: dict[str, tuple[float, float]] = {}
        """By job, the last wait and when it ends."""
        self._workers: dict[str, Thread] = {}
        Thread(target=self._keep, name="blocks", daemon=True).start()

    def _keep(self) -> None:
        while not self._runner.stop.wait(_SECONDS_BETWEEN_LOOKS):
            try:
                # The runs and /healthz tell of a state that cannot be opened.
                with suppress(StateError):
                    self._look()
            except Exception as error:
                log.error("block", message=str(error), exc_info=not isinstance(error, SyncdError))

    def _look(self) -> None:
        config = self._runner.config
        with open_store(config.state) as store:
            stamp = made, ended = store.blocks.stamp()
            seen = (stamp, config, [row.revision for row in store.jobs()]) if made > ended else None
            due = [job for job in config.file.jobs if seen and seen != self._settled and is_due(store, config, job)]
        if made != self._made:
            # A new block must not inherit the wait of one that is refused.
            self._made, self._refusals = made, {}
        self._settled = None if due else seen
        # No change in a source would make a watching job give the access back.
        if self._ended not in (None, ended):
            for name in (name for name, job in config.file.jobs.items() if job.watch):
                self._runner.request(name, WATCH)
        self._ended = ended
        for job in due:
            is_busy = job in self._workers and self._workers[job].is_alive()
            if not is_busy and time.monotonic() >= self._refusals.get(job, (0, 0))[1]:
                self._workers[job] = Thread(target=self._carry_out, args=(job,), name=f"blocks of {job}", daemon=True)
                self._workers[job].start()

    def _carry_out(self, job: str) -> None:
        """A target that is down is tried at each look. One that refuses would fill the journal."""
        report = block_on_job(self._runner.config, job, Control(self._runner.stop))
        wait, _ = self._refusals.pop(job, (_SECONDS_BETWEEN_LOOKS, 0))
        if report.run and report.status != "ok":
            wait = min(wait * 2, _LONGEST_WAIT_AFTER_A_REFUSAL)
            self._refusals[job] = wait, time.monotonic() + wait
        elif report.failure and not report.stopped:
            log.error("block", job=job, status=report.status, message=report.message)
