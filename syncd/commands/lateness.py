"""Whether a job is overdue: its run takes too long, or the run that it needs has not started."""

import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise

from syncd.commands.wording import local, span
from syncd.core.errors import StateError
from syncd.engine.triggers import FULL_RUNS, SCHEDULE
from syncd.settings.config import Config
from syncd.settings.jobs import JobSettings
from syncd.state.store import Store, open_store
from syncd.state.tables import JobRow, RunRow
from syncd.state.watches import DROPPED, STOPPED, watches_of

_TICKS_MISSED = 10
_RUNS_THAT_SHOW_A_PACE = 20
_SHORTEST_LIMIT, _LONGEST_LIMIT = 60, 3600


def lateness(config: Config, store: Store, row: JobRow, running: RunRow | None) -> str | None:
    """The reason in words, or None for a job that is on time."""
    job, now = config.file.jobs[row.name], time.time()
    limit = _limit(job)
    if running:
        if now - running.started_at <= limit:
            return None
        return (
            f"Run {running.id} on {running.host} has been running for {span(now - running.started_at)}, and the limit "
            f"is {span(limit)}. Check the source and the target. If runs need this long, raise `overdue_after`."
        )
    if row.paused:
        return None
    last = last_activity(store, row.name)
    is_promised = bool(row.next_run_at and row.next_run_at > (last or 0))
    # With no daemon, a timer may start the runs, at its own pace.
    grace = limit if is_promised or job.overdue_after else _LONGEST_LIMIT
    due = due_at(store, row, job)
    if due is not None and now - due > grace:
        return (
            f"A run was due at {local(due)}, and has not started. Check that the daemon or the timer is running, and "
            f"that no other run holds this job up. `syncd run {row.name}` runs it now."
        )
    if job.schedule or any(run.started_at > now - _LONGEST_LIMIT for run in store.runs.recent(row.name, 1, [SCHEDULE])):
        return None
    return None if due else _unwatched(store, config.watched_sources(row.name), now - limit)


def last_activity(store: Store, job: str) -> float | None:
    """A run that is held again goes on under its earlier number."""
    runs = [*store.runs.recent(job, 1, FULL_RUNS), *filter(None, [store.runs.held_run(job)])]
    return max((run.finished_at or run.started_at for run in runs), default=None)


def _limit(job: JobSettings) -> float:
    if job.overdue_after:
        return job.overdue_after.total_seconds()
    first = job.schedule and job.schedule.after(datetime.now(UTC), job.zone)
    second = job.schedule and first and job.schedule.after(first, job.zone)
    if not (first and second):
        return _LONGEST_LIMIT
    return min(max(_TICKS_MISSED * (second - first).total_seconds(), _SHORTEST_LIMIT), _LONGEST_LIMIT)


def due_at(store: Store, row: JobRow, job: JobSettings) -> float | None:
    """When the next run should start. None for a job that has only ever been run by hand."""
    last = last_activity(store, row.name)
    if last is None or (row.next_run_at and row.next_run_at > last):
        return row.next_run_at
    if not job.schedule:
        return _next_of_a_timer(store, row.name, job, last)
    if not row.next_run_at and not store.runs.recent(row.name, 1, [SCHEDULE]):
        return None
    tick = job.schedule.after(datetime.fromtimestamp(last, UTC), job.zone)
    return tick.timestamp() if tick else None


def _next_of_a_timer(store: Store, name: str, job: JobSettings, last: float) -> float | None:
    """The config does not tell a timer's pace, so this goes by the longest pause between its last runs."""
    if [run.trigger for run in store.runs.recent(name, 1, FULL_RUNS)] != [SCHEDULE]:
        return None
    starts = [run.started_at for run in store.runs.recent(name, _RUNS_THAT_SHOW_A_PACE, [SCHEDULE])]
    pauses = [later - earlier for later, earlier in pairwise(starts)]
    return last + max(pauses, default=0) if pauses or job.overdue_after else None


def note_request(config: Config, name: str, is_waiting: bool) -> None:
    """A job with no schedule has no tick to be late for, so the time of a watch's request stands in."""
    if not config.file.jobs[name].schedule:
        with suppress(StateError), open_store(config.state) as store:
            if bool(store.job(name).next_run_at) != is_waiting:
                store.set_job(name, next_run_at=time.time() if is_waiting else None)


def _unwatched(store: Store, sources: Sequence[str], before: float) -> str | None:
    """Nothing else starts a job that has no schedule."""
    for source in sources:
        watches = watches_of(store.database, source)
        if all(watch.status in (DROPPED, STOPPED) and watch.since and watch.since < before for watch in watches):
            since = local(max(watch.since or 0 for watch in watches))
            return (
                f"The source '{source}' has not been watched since {since}, and the job has no schedule. Check that "
                "the daemon is running and can reach that source."
            )
    return None
