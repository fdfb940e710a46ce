"""Whether a job is overdue: its run takes too long, its runs never finish, or the run that it needs has not started."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import takewhile

from syncd.commands.scheduled_reconciles import Reconcile
from syncd.commands.timekeeping import is_watched, served_until, timer_gaps
from syncd.commands.wording import local, span
from syncd.core.pace import usual_gap
from syncd.engine.triggers import FULL_RUNS, REPAIR, SCHEDULE, WATCH
from syncd.settings.config import Config
from syncd.settings.jobs import JobSettings
from syncd.state.locks import is_locked
from syncd.state.store import Store
from syncd.state.tables import JobRow, RunRow
from syncd.state.watches import DROPPED, STOPPED, watches_of

_TICKS_MISSED = 10
_SHORTEST_LIMIT, _LONGEST_LIMIT = 60, 3600
_MOST_UNFINISHED, _RUNS_SEARCHED = 3, 50
_SECONDS_FOR_A_WAITING_RUN_TO_START = 10
_UNFINISHED = ("stopped", "interrupted", "running")


def lateness(config: Config, store: Store, row: JobRow, running: RunRow | None, reconcile: Reconcile) -> str | None:
    """The reason in words, or None for a job that is on time."""
    job, now = config.file.jobs[row.name], time.time()
    limit = _limit(job)
    if running and now - running.started_at > limit:
        return (
            f"Run {running.id} on {running.host} has been running for {span(now - running.started_at)}, and the limit "
            f"is {span(limit)}. Check the source and the target. If runs need this long, raise `overdue_after`."
        )
    if row.paused:
        return None
    if _never_finishes(store, row):
        return (
            f"At least {_MOST_UNFINISHED} runs in a row were stopped or killed before their end. Look in the system's "
            "log for the cause, such as a lack of memory or a time limit."
        )
    if running:
        return None
    due = due_at(store, row, job)
    # With no daemon, a timer may start the runs, at its own pace.
    grace = limit if due == row.next_run_at or job.overdue_after else _LONGEST_LIMIT
    # The wait behind a reconciliation is that one's to tell of, or one delay would bring two alerts.
    waited_until = (reconcile.ended_at or now) - reconcile.seconds if _holds_up_runs(job, reconcile) else now
    if due is not None and waited_until - due > grace:
        by_timer_alone = row.timer_gaps and not (job.schedule or job.watch)
        return (
            f"A run was due at {local(due)}, and has not started. Check that the daemon or the timer is running, and "
            f"that no other run holds this job up. `syncd run {row.name}` runs it now."
        ) + (f" If you have stopped its timer for good, run `syncd resume {row.name}`." if by_timer_alone else "")
    if job.schedule or _goes_by_timer(store, row, job):
        return None
    return _unwatched(store, config.watched_sources(row.name), now - limit)


def has_caught_up(config: Config, store: Store, row: JobRow, running: RunRow | None) -> bool:
    """For a job that was overdue and is not now. A new start, or the end of yet another slow run, proves nothing."""
    limit = _limit(config.file.jobs[row.name])
    ended = [run for run in store.runs.recent(row.name, 3, FULL_RUNS) if not running or run.id != running.id][:2]
    if row.paused or not ended:
        return bool(row.paused) or not running
    last = ended[0]
    # A run that is held again keeps its first start. A held repair stays while ordinary runs come and go.
    if (held := store.runs.held_run(row.name)) and (held.trigger != REPAIR or held.id == last.id):
        return False
    if (row.due_from or 0) > last.started_at:
        return not running
    if last.status in _UNFINISHED or (running and running.started_at - (last.finished_at or 0) > limit):
        return False
    slow = [(run.finished_at or run.started_at) - run.started_at > limit for run in ended]
    return not slow[0] or (last.status != "failed" and not any(slow[1:]))


def slow_reconcile(job: JobSettings, last: Reconcile) -> str | None:
    """The reason in words. It outranks `lateness`, since the job's runs wait behind a reconciliation."""
    limit = _limit(job)
    if last.seconds <= limit or not _holds_up_runs(job, last):
        return None
    return (
        f"The scheduled reconcile has been running for {span(last.seconds)}, and the limit is {span(limit)}. Check "
        "the target. If it needs this long, raise `overdue_after`."
    )


def _holds_up_runs(job: JobSettings, last: Reconcile) -> bool:
    since_its_end = abs(time.time() - (last.ended_at or 0))
    return last.is_running or since_its_end < min(_limit(job), _SECONDS_FOR_A_WAITING_RUN_TO_START)


def reconciles_in_time(job: JobSettings, last: Reconcile) -> bool:
    """For a job whose reconciliation was slow. Only one that has ended proves it."""
    return not job.reconcile or bool(last.ended_at and last.seconds <= _limit(job) and not last.failure)


def _never_finishes(store: Store, row: JobRow) -> bool:
    """Such runs send no alert themselves."""
    if any(run.status not in _UNFINISHED for run in store.runs.recent(row.name, _MOST_UNFINISHED, FULL_RUNS)):
        return False
    runs = list(
        takewhile(lambda run: run.status in _UNFINISHED, store.runs.recent(row.name, _RUNS_SEARCHED, FULL_RUNS))
    )
    if runs and runs[0].status == "running" and is_locked(store.database, row.name):
        runs.pop(0)
    # A run that is held again leaves no row of its own.
    held = store.runs.held_run(row.name)
    since = max(row.due_from or 0, (held and held.finished_at) or 0)
    return sum(run.trigger in (SCHEDULE, WATCH) and run.started_at > since for run in runs) >= _MOST_UNFINISHED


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
    since = served_until(store, row)
    if job.schedule and row.next_run_at and row.next_run_at > since:
        return row.next_run_at
    if _goes_by_timer(store, row, job):
        if row.timer_asked_at and row.timer_asked_at > since:
            return row.timer_asked_at
        # `every 15m` may be left over from a daemon. A cron line, or a limit beside it, says what is expected.
        is_told = job.schedule and (job.overdue_after or not job.schedule.interval)
        if not is_told and (gap := usual_gap(timer_gaps(row))):
            return max(since + gap, _tick_after(job, since) or 0)
        if not job.schedule:
            return since if job.overdue_after or job.watch else None
    if not job.schedule:
        return max(row.next_run_at, row.due_from or 0) if job.watch and row.next_run_at else None
    if not (row.next_run_at or row.timetable) and not store.runs.recent(row.name, 1, [SCHEDULE]):
        return None
    return _tick_after(job, since)


def _tick_after(job: JobSettings, moment: float) -> float | None:
    tick = job.schedule.after(datetime.fromtimestamp(moment, UTC), job.zone) if job.schedule and moment else None
    return tick.timestamp() if tick else None


def _goes_by_timer(store: Store, row: JobRow, job: JobSettings) -> bool:
    return bool(row.timer_gaps) and not is_watched(store, job)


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
