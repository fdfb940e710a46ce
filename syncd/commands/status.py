"""Where each job stands, from the state alone: for `status`, the status page and the metrics."""

from dataclasses import dataclass

from syncd.commands.lateness import lateness, slow_reconcile
from syncd.commands.scheduled_reconciles import last_reconcile, repairs_on_schedule
from syncd.core.plan import Problem
from syncd.engine.blocked import keeping_access_despite_blocks
from syncd.engine.holding import held_by
from syncd.engine.learning import standing_notices, stored_unseen
from syncd.engine.triggers import FULL_RUNS, UNDO
from syncd.settings.config import Config
from syncd.state.locks import is_locked
from syncd.state.store import Store
from syncd.state.tables import JobRow, ProblemRow, RunRow
from syncd.state.watches import Watch, watches_of


@dataclass(frozen=True)
class JobStatus:
    row: JobRow
    schedule: str | None
    last: RunRow | None
    """The last run that ended, or died."""
    running: RunRow | None
    held: RunRow | None
    problems: list[ProblemRow]
    waiting: list[Problem]
    """The people who keep access because a run is held."""
    watches: list[Watch]
    unblocked: list[Problem]
    """The people who keep access although they are blocked."""
    overdue: str | None
    """Why the job is overdue."""
    reconcile_failure: str | None
    """Why its last scheduled reconciliation failed."""
    repairs: bool
    """Its scheduled reconciliation does."""

    @property
    def notices(self) -> list[str]:
        return standing_notices(stored_unseen(self.row))

    @property
    def word(self) -> str:
        """`new`, `ok`, `partial`, `held`, `overdue`, `failed`, `stopped` or `interrupted`."""
        if self.last and self.last.status in ("failed", "stopped", "interrupted"):
            return self.last.status
        if self.held:
            return "held"
        if self.reconcile_failure:
            return "failed"
        if self.problems or self.unblocked:
            return "partial"
        if self.overdue:
            return "overdue"
        return "ok" if self.last else "new"


def latest_runs(store: Store, name: str) -> tuple[RunRow | None, RunRow | None]:
    """The last that ended or died, and the one under way."""
    runs = store.runs.recent(name, 2, (*FULL_RUNS, UNDO))
    running = None
    if runs and runs[0].status == "running":
        if is_locked(store.database, name):
            running = runs.pop(0)
        else:
            # Unless it has just ended, its process died. The next run may have begun by now.
            newest = store.runs.recent(name, 1, (*FULL_RUNS, UNDO))
            if [(run.id, run.status) for run in newest] != [(runs[0].id, "running")]:
                return latest_runs(store, name)
            runs[0].status = "interrupted"
    return next(iter(runs), None), running


def job_status(config: Config, store: Store, name: str) -> JobStatus:
    row, (last, running) = store.job(name), latest_runs(store, name)
    job = config.file.jobs[name]
    held, problems = store.runs.held_run(name), store.runs.problems(name)
    waiting = held_by(store, held).waiting if held else []
    watches = [watch for source in config.watched_sources(name) for watch in watches_of(store.database, source)]
    rhythm = job.schedule.text if job.schedule else None
    unblocked = keeping_access_despite_blocks(store, config, name)
    reconcile = last_reconcile(config, store, row)
    overdue = slow_reconcile(job, reconcile) or lateness(config, store, row, running, reconcile)
    failure, repairs = reconcile.failure, repairs_on_schedule(job, row)
    return JobStatus(row, rhythm, last, running, held, problems, waiting, watches, unblocked, overdue, failure, repairs)
