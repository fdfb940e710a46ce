"""The way into the state."""

import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import Any

from sqlmodel import col, update

from syncd.core.errors import StateError
from syncd.state.blocks import BlockList
from syncd.state.database import Database
from syncd.state.journal import Journal
from syncd.state.links import Links
from syncd.state.locks import job_lock
from syncd.state.runs import Runs
from syncd.state.schema import migrate
from syncd.state.tables import JobRow


class Store:
    def __init__(self, database: Database, now: Callable[[], float] | None = None) -> None:
        """`now` gives the time at which a leaver is noted to have left."""
        self.database = database
        self._now = now or time.time
        self.journal = Journal(database)
        self.runs = Runs(database)
        self.blocks = BlockList(database)

    def links(self, job: str) -> Links:
        return Links(self.database, job, self._now)

    def transaction(self) -> AbstractContextManager[None]:
        return self.database.transaction()

    def one_moment(self) -> AbstractContextManager[None]:
        """All that is read within it is of one moment, whatever a run commits meanwhile. Locks are no part of it."""
        return self.database.transaction(writes=False)

    def lock(self, job: str) -> AbstractContextManager[None]:
        return job_lock(self.database, job)

    def still_connected(self) -> None:
        """Raises StateError once the connection, and with it every lock, is lost."""
        self.database.run("SELECT 1")

    def jobs(self) -> list[JobRow]:
        return self.database.load(JobRow, order=[col(JobRow.name)])

    def other_jobs_on(self, address: str, job: str) -> set[str]:
        return {row.name for row in self.jobs() if row.address == address} - {job}

    def job(self, name: str) -> JobRow:
        return next(iter(self.database.load(JobRow, col(JobRow.name) == name)), None) or JobRow(name=name)

    def set_job(self, name: str, **values: Any) -> None:
        with self.transaction():
            self.database.run(
                "INSERT INTO job (name, address, keys, revision, announced) VALUES (?, '', '{}', '', '{}') "
                "ON CONFLICT DO NOTHING",
                name,
            )
            self.database.execute(update(JobRow).where(col(JobRow.name) == name).values(values))

    @contextmanager
    def announcing(self) -> Iterator[None]:
        """A transaction that only one host is in at a time, so that two do not both tell the same news."""
        with self.transaction():
            if self.database.is_postgres:
                self.database.run("SELECT pg_advisory_xact_lock(hashtext('announcing'), 1)")
            yield

    @contextmanager
    def revising(self, job: str) -> Iterator[Links]:
        """A transaction that changes a job's links, and so makes every plan from before it stale."""
        with self.transaction():
            if not self.database.run("UPDATE job SET revision = ? WHERE name = ?", secrets.token_hex(8), job):
                self.set_job(job, revision=secrets.token_hex(8))
            yield self.links(job)


@contextmanager
def open_store(location: Path | str, create: bool = True, now: Callable[[], float] | None = None) -> Iterator[Store]:
    """Without `create`, a missing file reads as an empty state, so that looking leaves no file behind."""
    try:
        absent = isinstance(location, Path) and not location.exists()
    except OSError as error:
        advice = "Run syncd with sudo, or as the user who owns the state."
        raise StateError(f"the state {location}: {error.strerror}. {advice}") from None
    with closing(Database(None if absent and not create else location)) as database:
        migrate(database)
        yield Store(database, now)
