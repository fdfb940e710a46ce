"""Notes in the state who starts a job and when, so that any process can tell whether it is overdue."""

import time
from contextlib import suppress

import orjson

from syncd.core.errors import StateError
from syncd.settings.config import Config
from syncd.settings.jobs import JobSettings
from syncd.state.links import as_json
from syncd.state.store import Store, open_store
from syncd.state.tables import JobRow

_STARTS_KEPT = 20


def timer_starts(row: JobRow) -> list[float]:
    """Oldest first."""
    starts: list[float] = orjson.loads(row.timer_starts or "[]")
    return starts


def note_timer(config: Config, name: str) -> None:
    """Also for a paused job, since a pause says nothing of the timer's pace. The run tells of a broken state."""
    with suppress(StateError), open_store(config.state) as store:
        row = store.job(name)
        _note_schedule(store, row, config.file.jobs[name])
        store.set_job(name, timer_starts=as_json([*timer_starts(row), time.time()][-_STARTS_KEPT:]))


def note_daemon(store: Store, name: str, job: JobSettings) -> None:
    _note_schedule(store, row := store.job(name), job)
    if row.timer_starts and (job.schedule or job.watch):
        store.set_job(name, timer_starts=None)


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
