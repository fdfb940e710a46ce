"""Whether a job is overdue: its run takes too long, or the run that it needs has not started."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import pairwise

from syncd.commands.timekeeping import timer_starts
from syncd.commands.wording import local, span
from syncd.engine.triggers import FULL_RUNS, SCHEDULE
from syncd.settings.config import Config
from syncd.settings.jobs import JobSettings
from syncd.state.store import Store
from syncd.state.tables import JobRow, RunRow
from syncd.state.watches import DROPPED, STOPPED, watches_of

_TICKS_MISSED = 10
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
    due = due_at(store, row, job)
    # With no daemon, a timer may start the runs, at its own pace.
    grace = limit if due == row.next_run_at or job.overdue_after else _LONGEST_LIMIT
    if due is not None and now - due > grace:
        return (
            f"A run was due at {local(due)}, and has not started. Check that the daemon or the timer is running, and "
            f"that no other run holds this job up. `syncd run {row.name}` runs it now."
        )
    if job.schedule or row.timer_starts:
        return None
    return _unwatched(store, config.watched_sources(row.name), now - limit)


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
    """When the next run should start. None for a job that only runs by hand."""
    last = last_activity(store, row.name)
    since = max(last or 0, row.due_from or 0)
    if not job.schedule:
        if (starts := timer_starts(row)) and not _is_watched(store, job):
            # The config does not tell a timer's pace, so this goes by the longest gap between its last starts.
            gap = max((later - earlier for earlier, later in pairwise(starts)), default=None)
            return max(since, starts[-1]) + (gap or 0) if gap or job.overdue_after or job.watch else None
        return max(row.next_run_at, row.due_from or 0) if job.watch and row.next_run_at else None
    if row.next_run_at and row.next_run_at > since:
        return row.next_run_at
    if not (row.next_run_at or row.timetable) and not store.runs.recent(row.name, 1, [SCHEDULE]):
        return None
    tick = job.schedule.after(datetime.fromtimestamp(since, UTC), job.zone) if since else None
    return tick.timestamp() if tick else None


def _is_watched(store: Store, job: JobSettings) -> bool:
    return job.watch and any(watch.status not in (DROPPED, STOPPED) for watch in watches_of(store.database, job.source))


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
