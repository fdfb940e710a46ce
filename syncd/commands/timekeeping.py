"""Notes in the state who starts a job and when, so that any process can tell whether it is overdue."""

import time
from collections.abc import Mapping
from contextlib import suppress

import orjson

from syncd.core.errors import StateError
from syncd.core.pace import Gap, with_start
from syncd.engine.triggers import FULL_RUNS
from syncd.settings.config import Config
from syncd.settings.jobs import JobSettings
from syncd.state.links import as_json
from syncd.state.store import Store, open_store
from syncd.state.tables import JobRow
from syncd.state.watches import DROPPED, STOPPED, watches_of


def timer_gaps(row: JobRow) -> list[Gap]:
    return [(start, end) for start, end in orjson.loads(row.timer_gaps or "[]")]


def served_until(store: Store, row: JobRow) -> float:
    """No run is owed for a time before this. A run that is held again goes on under its earlier number."""
    runs = [*store.runs.recent(row.name, 1, FULL_RUNS), *filter(None, [store.runs.held_run(row.name)])]
    return max([row.due_from or 0, *(run.finished_at or run.started_at for run in runs)])


def is_watched(store: Store, job: JobSettings) -> bool:
    return job.watch and any(watch.status not in (DROPPED, STOPPED) for watch in watches_of(store.database, job.source))


def note_timer(config: Config, name: str) -> None:
    """Also for a paused job, since a pause says nothing of the timer's pace. The run tells of a broken state."""
    with suppress(StateError), open_store(config.state) as store:
        _note_schedule(store, store.job(name), config.file.jobs[name])
        row, now = store.job(name), time.time()
        # Beside a daemon that runs the job, this is only someone's try.
        if (row.next_run_at or 0) > now or is_watched(store, config.file.jobs[name]):
            return
        asked_at = row.timer_asked_at if (row.timer_asked_at or 0) > served_until(store, row) else now
        store.set_job(name, timer_gaps=as_json(with_start(timer_gaps(row), now)), timer_asked_at=asked_at)


def forget_timer(store: Store, name: str) -> None:
    store.set_job(name, timer_gaps=None, timer_asked_at=None)


def note_daemon(store: Store, jobs: Mapping[str, JobSettings]) -> None:
    """A daemon that takes one job over from a timer has probably replaced it. If not, its next start is noted again."""
    rows = {name: store.job(name) for name in jobs}
    replaces_timer = any(rows[name].timer_gaps and (job.schedule or job.watch) for name, job in jobs.items())
    for name, job in jobs.items():
        _note_schedule(store, rows[name], job)
        if replaces_timer and rows[name].timer_gaps:
            forget_timer(store, name)


def note_request(config: Config, name: str, is_waiting: bool) -> None:
    """A job with no schedule has no tick to be late for, so the time of a watch's request stands in."""
    if not config.file.jobs[name].schedule:
        with suppress(StateError), open_store(config.state) as store:
            if bool(store.job(name).next_run_at) != is_waiting:
                store.set_job(name, next_run_at=time.time() if is_waiting else None)


def _note_schedule(store: Store, row: JobRow, job: JobSettings) -> None:
    timetable = f"{job.schedule.text} {job.zone}" if job.schedule else ""
    if row.timetable is None:
        has_run = bool(store.runs.recent(row.name, 1))
        store.set_job(row.name, timetable=timetable, due_from=row.due_from if has_run else time.time())
    elif row.timetable != timetable:
        store.set_job(row.name, timetable=timetable, due_from=time.time(), next_run_at=None)
