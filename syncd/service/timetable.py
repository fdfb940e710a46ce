"""When each job is due, kept by APScheduler."""

import time
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from pathlib import Path

from apscheduler.executors.debug import DebugExecutor
from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger

from syncd.commands.lateness import due_at
from syncd.commands.timekeeping import note_daemon, served_until
from syncd.core.errors import StateError
from syncd.engine.triggers import SCHEDULE
from syncd.service.dispatch import Dispatcher
from syncd.service.runner import RECONCILE
from syncd.settings.config import Config
from syncd.settings.jobs import JobSettings
from syncd.settings.schedule import Schedule
from syncd.state.store import Store, open_store

_SECONDS_UNTIL_STUCK = 30
_COLUMNS = {SCHEDULE: "next_run_at", RECONCILE: "next_reconcile_at"}


@dataclass(frozen=True)
class Ticks(BaseTrigger):  # type: ignore[misc]
    """APScheduler's own cron trigger counts weekdays from Monday, and stumbles over daylight saving."""

    schedule: Schedule
    zone: tzinfo
    origin: datetime = field(compare=False)
    """One of an interval's ticks."""

    def latest(self, now: datetime) -> datetime:
        if interval := self.schedule.interval:
            return now - (now - self.origin) % interval
        return now.replace(second=0, microsecond=0)

    def get_next_fire_time(self, previous: datetime | None, now: datetime) -> datetime | None:
        if previous is None and self.schedule.interval:
            return self.latest(now)
        return self.schedule.after(previous or now, self.zone)


class Timetable:
    def __init__(self, state: Path | str, dispatcher: Dispatcher) -> None:
        self._state = state
        self._dispatcher = dispatcher
        self._entries: dict[tuple[str, str], object] = {}
        self._published: dict[tuple[str, str], float | None] = {}
        self._jobs: Mapping[str, JobSettings] = {}
        self._noted: Mapping[str, JobSettings] = self._jobs
        self._beat_at = time.monotonic()
        # A tick only makes a request, so it runs in the scheduler's own thread.
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": DebugExecutor(), "slow": ThreadPoolExecutor(1)},
            job_defaults={"misfire_grace_time": None, "coalesce": True},
        )
        self._scheduler.add_job(self._beat, "interval", seconds=1)
        self._scheduler.add_job(self._publish, "interval", seconds=1, executor="slow")
        self._scheduler.start()

    @property
    def ticking(self) -> bool:
        return time.monotonic() - self._beat_at < _SECONDS_UNTIL_STUCK

    def follow(self, config: Config) -> None:
        """A job whose settings are the same keeps its rhythm."""
        entries: dict[tuple[str, str], object] = {}
        for name, job in config.file.jobs.items():
            for task, schedule in ((SCHEDULE, job.schedule), (RECONCILE, job.reconcile and job.reconcile.schedule)):
                if schedule:
                    entries[name, task] = config.all_of(name)
                    if entries[name, task] != self._entries.get((name, task)):
                        self._add(name, task, Ticks(schedule, job.zone, self._origin(name)))
                        if self._dispatcher.shared and schedule.interval and (name, task) in self._entries:
                            # Its latest tick has run already, with the earlier settings.
                            self._dispatcher.request(name, task)
        for name, task in self._entries.keys() - entries.keys():
            self._scheduler.remove_job(f"{task}:{name}")
        self._jobs, self._entries = config.file.jobs, entries

    def _origin(self, name: str) -> datetime:
        """Hosts must agree on the ticks. The name's hash keeps all jobs from being due at once."""
        return (
            datetime.fromtimestamp(zlib.crc32(name.encode()) // 4, UTC)
            if self._dispatcher.shared
            else datetime.now(UTC)
        )

    def _add(self, name: str, task: str, ticks: Ticks) -> None:
        def tick() -> None:
            self._dispatcher.request(name, task, int(ticks.latest(datetime.now(UTC)).timestamp()))

        self._scheduler.add_job(tick, ticks, id=f"{task}:{name}", replace_existing=True)

    def _beat(self) -> None:
        self._beat_at = time.monotonic()

    def _publish(self) -> None:
        """For `syncd status`, which sees from a time gone by that the daemon is down."""
        if (jobs := self._jobs) is not self._noted:
            with suppress(StateError), open_store(self._state) as store:
                note_daemon(store, jobs)
                for name in jobs:
                    # Another schedule has cleared the tick, and may have the same next one.
                    if not store.job(name).next_run_at:
                        self._published.pop((name, SCHEDULE), None)
                self._noted = jobs
        due: dict[tuple[str, str], float | None] = dict.fromkeys(self._published)
        for name, task in self._entries:
            if (job := self._scheduler.get_job(f"{task}:{name}")) and job.next_run_time:
                due[name, task] = job.next_run_time.timestamp()
        if changed := due.items() - self._published.items():
            with suppress(StateError), open_store(self._state) as store:
                news = {entry: moment for entry, moment in changed if not (moment and self._still_waits(store, *entry))}
                news |= {
                    entry: tick for entry in news.keys() - self._published if (tick := self._missed(store, *entry))
                }
                with store.transaction():
                    for (name, task), moment in sorted(news.items()):
                        store.set_job(name, **{_COLUMNS[task]: moment})
                self._published |= news

    def _missed(self, store: Store, name: str, task: str) -> float | None:
        """A fixed time that has passed while no daemon ran. As with cron it is not made up for, so it stays due."""
        job, row = self._jobs.get(name), store.job(name)
        if task != SCHEDULE or not job or not job.schedule or job.schedule.interval or row.paused:
            return None
        due = due_at(store, row, job)
        return due if due and due < time.time() else None

    def _still_waits(self, store: Store, name: str, task: str) -> bool:
        """A tick stays the next one until a run has followed it, so that a job which gets no turn falls overdue."""
        tick = self._published.get((name, task))
        if task != SCHEDULE or not tick or tick > time.time() or (row := store.job(name)).paused:
            return False
        return served_until(store, row) < tick

    def stop(self) -> None:
        self._scheduler.pause()
        if not self._dispatcher.shared:
            self._entries = {}
            self._publish()
