"""Carries out one piece of the daemon's work, and tells those who should know."""

import gc
from collections import Counter
from collections.abc import Callable
from threading import Event, Lock, Timer

import structlog

from syncd.commands.reconcile import reconcile_job
from syncd.commands.run import run_job
from syncd.commands.timekeeping import note_request
from syncd.core.errors import JobBusy
from syncd.engine.feeds import Feeds
from syncd.engine.job import Control
from syncd.engine.report import Report
from syncd.engine.triggers import WATCH
from syncd.service.alerts import Announcer
from syncd.settings.config import Config

RECONCILE = "reconcile"
"""Besides the triggers of a run, the one other task."""
# Jobs that are due this close together share a reading.
_SECONDS_BETWEEN_LIKE_TICKS = 2
_SECONDS_BEHIND_ANOTHER_RUN = 0.5
_SECONDS_BETWEEN_LOOKS_AT_A_PAUSE = 3
_FIRST_WAIT, _LONGEST_WAIT = 5, 900
_WHOLE_RUN = "the whole run"

log = structlog.get_logger()


class Runner:
    def __init__(self, config: Config) -> None:
        self.feeds = Feeds(config, _SECONDS_BETWEEN_LIKE_TICKS)
        self.stop = Event()
        self.request: Callable[[str, str], None] = lambda job, task: None
        """The dispatcher's, once there is one."""
        self.reconciling: set[str] = set()
        self._put_off: dict[str, Timer] = {}
        self._failing: dict[str, tuple[set[str], int]] = {}
        """By job, the signatures of what failed in its last watch run, and the wait that followed."""
        self.announcer = Announcer()
        self._lock = Lock()
        self._runs: Counter[tuple[str, ...]] = Counter()
        self._operations: Counter[tuple[str, ...]] = Counter()

    @property
    def config(self) -> Config:
        return self.feeds.config

    def follow(self, config: Config) -> None:
        """Work under way keeps the config that it started with."""
        self.feeds = Feeds(config, _SECONDS_BETWEEN_LIKE_TICKS)

    def totals(self) -> tuple[dict[tuple[str, ...], int], dict[tuple[str, ...], int]]:
        """Since the start: runs by job and status, and writes by job, operation and result."""
        with self._lock:
            return dict(self._runs), dict(self._operations)

    def perform(self, job: str, task: str) -> Report | None:
        """Waits for a run by hand to end first. Never raises."""
        feeds = self.feeds
        config = feeds.config
        if job not in config.file.jobs:
            log.warning("skipped", job=job, error="This host's config has no such job.")
            return None
        if (report := self._attempt_when_free(feeds, job, task)) is None:
            return None
        if report.paused:
            if task == WATCH:
                self._ask_again(job, _SECONDS_BETWEEN_LOOKS_AT_A_PAUSE)
            return report
        # A scheduled run may have taken up a notice, which does not come again.
        if task == WATCH or (task != RECONCILE and config.file.jobs[job].watch):
            self._retry_if_failed(report)
        if report.counts["create"]:
            for waiting in _awaiting_accounts_of(config, job):
                self.request(waiting, WATCH)
        if task == RECONCILE and not report.failure:
            found = Counter(drift.kind for drift in report.drift or ())
            level = log.warning if report.unrepaired else log.info
            level("reconciled", job=job, **found, unrepaired=report.unrepaired, audit=report.audit)
        elif report.failure and not report.run and not report.stopped:
            log.error(task if task == RECONCILE else "run", job=job, status=report.status, message=report.message)
        self._count(report)
        self.announcer.tell(config, report)
        report.plan = report.drift = None
        # Collections are rare in this process, and a run leaves cycles behind. A whole one searches the snapshot too.
        gc.collect(1 if report.is_narrow else 2)
        return report

    def _retry_if_failed(self, report: Report) -> None:
        """A failure that is new does not inherit the long wait of one that has stayed."""
        earlier, wait = self._failing.pop(report.job, (set(), 0))
        failing = {problem.signature for problem in report.problems if problem.signature}
        failing |= {_WHOLE_RUN} if report.failure else set()
        if failing:
            wait = min(wait * 2, _LONGEST_WAIT) if failing <= earlier else _FIRST_WAIT
            self._failing[report.job] = failing, wait
            self._ask_again(report.job, wait)

    def _ask_again(self, job: str, seconds: float) -> None:
        """A watch tells of a change only once."""
        if earlier := self._put_off.get(job):
            earlier.cancel()
        self._put_off[job] = Timer(seconds, self.request, (job, WATCH))
        self._put_off[job].daemon = True
        self._put_off[job].start()

    def _attempt_when_free(self, feeds: Feeds, job: str, task: str) -> Report | None:
        """None after a stop. A watch's request counts as waiting for as long as another process has the job."""

        def note(is_waiting: bool) -> None:
            if task == WATCH:
                note_request(feeds.config, job, is_waiting)

        note(is_waiting=False)
        if isinstance((report := self._attempt(feeds, job, task)).failure, JobBusy):
            note(is_waiting=True)
            while isinstance(report.failure, JobBusy):
                if self.stop.wait(_SECONDS_BEHIND_ANOTHER_RUN):
                    return None
                report = self._attempt(feeds, job, task)
            note(is_waiting=False)
        return report

    def _attempt(self, feeds: Feeds, job: str, task: str) -> Report:
        config = feeds.config
        control, reconcile = Control(self.stop), config.file.jobs[job].reconcile
        if task == RECONCILE:
            self.reconciling.add(job)
            try:
                return reconcile_job(config, job, control, repair=bool(reconcile and reconcile.repair), scheduled=True)
            finally:
                self.reconciling.discard(job)
        return run_job(config, job, control, task, feeds=feeds)

    def _count(self, report: Report) -> None:
        with self._lock:
            if report.run or report.failure:
                self._runs[report.job, report.status] += 1
            for result, counts in (("ok", report.counts), ("failed", report.refused)):
                self._operations.update({(report.job, op, result): n for op, n in counts.items() if op != "unchanged"})


def _awaiting_accounts_of(config: Config, maker: str) -> list[str]:
    """The watching jobs that only add to accounts. Each may have looked before the account was there."""
    jobs = config.file.jobs
    neighbours = {name: job for name, job in jobs.items() if name != maker and job.target == jobs[maker].target}
    return [name for name, job in neighbours.items() if job.watch and job.users and not job.users.create]
