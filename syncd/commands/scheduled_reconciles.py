"""How a job's scheduled reconciliation is going. Reading the target back is no run, so the job's row keeps that."""

import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from syncd.core.errors import JobBusy, StateError, SyncdError
from syncd.engine.report import Report
from syncd.settings.config import Config
from syncd.settings.jobs import JobSettings
from syncd.state.locks import is_locked
from syncd.state.store import Store, open_store
from syncd.state.tables import JobRow

KILLED = (
    "it was killed before its end, or lost its connection to the state. Look in the system's log for the cause, such "
    "as a lack of memory."
)
_LOCK = "the reconciliation of {}"


class Reconcile(NamedTuple):
    """The last one that began."""

    seconds: float = 0
    ended_at: float | None = None
    is_running: bool = False
    failure: str | None = None


def last_reconcile(config: Config, store: Store, row: JobRow) -> Reconcile:
    if not config.file.jobs[row.name].reconcile:
        return Reconcile()
    started_at, ended_at = row.reconcile_started_at, row.reconcile_ended_at
    if not started_at:
        return Reconcile(failure=row.reconcile_failure)
    if ended_at:
        return Reconcile(ended_at - started_at, ended_at, failure=row.reconcile_failure)
    is_running, since_then = is_locked(store.database, _LOCK.format(row.name)), store.job(row.name)
    if (since_then.reconcile_started_at, since_then.reconcile_ended_at) != (started_at, None):
        return last_reconcile(config, store, since_then)
    if is_running:
        return Reconcile(time.time() - started_at, is_running=True, failure=row.reconcile_failure)
    return Reconcile(failure=KILLED)


def repairs_on_schedule(job: JobSettings, row: JobRow) -> bool:
    return bool(job.reconcile and job.reconcile.repair and not row.paused)


def failing_since(row: JobRow) -> float | None:
    """Tells one spell of failures from the next."""
    return row.reconcile_failed_at or row.reconcile_started_at


@contextmanager
def timed(store: Store, name: str) -> Iterator[None]:
    """Around a scheduled one, under the job's lock. A start with no end and no lock is one that was killed."""
    row = store.job(name)
    if row.reconcile_started_at and not row.reconcile_ended_at:
        failure = {"reconcile_failure": KILLED, "reconcile_failed_at": failing_since(row)}
        store.set_job(name, reconcile_started_at=None, **failure)
    with store.lock(_LOCK.format(name)):
        store.set_job(name, reconcile_started_at=time.time(), reconcile_ended_at=None)
        try:
            yield
        finally:
            with suppress(StateError):
                store.set_job(name, reconcile_ended_at=time.time())


def note_failure(config: Config, report: Report) -> None:
    if report.failure and not report.stopped and not isinstance(report.failure, JobBusy):
        with suppress(StateError), open_store(config.state) as store:
            since = store.job(report.job).reconcile_failed_at or time.time()
            # PostgreSQL keeps no NUL in text.
            store.set_job(report.job, reconcile_failure=report.message.replace("\0", " "), reconcile_failed_at=since)


def note_stop(config: Config, names: Collection[str]) -> None:
    """For those that a stopping daemon will not wait for. They prove nothing, and were not killed."""
    if names:
        with suppress(SyncdError), open_store(config.state) as store:
            for name in names:
                store.set_job(name, reconcile_started_at=None)


def note_success(store: Store, name: str, is_scheduled: bool) -> None:
    """One by hand also makes up for a scheduled one that failed or was killed."""
    was_killed = not is_scheduled and not store.job(name).reconcile_ended_at
    start = {"reconcile_started_at": None} if was_killed else {}
    store.set_job(name, reconcile_failure=None, reconcile_failed_at=None, **start)
