"""One connection to the state, with its transactions and its errors put into words."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import chain, compress, cycle, islice
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import (
    URL,
    Connection,
    CursorResult,
    Engine,
    Executable,
    NullPool,
    create_engine,
    event,
    make_url,
    select,
)
from sqlalchemy.exc import ArgumentError, SQLAlchemyError
from sqlmodel import SQLModel

from syncd.core.errors import ConfigError, StateError, StateLost
from syncd.core.masking import remember_secret
from syncd.state.files import create_private

Row = TypeVar("Row", bound=SQLModel)

_SECONDS_FOR_A_LOCK = 60
_KEYS_PER_QUERY = 500
_ROWS_PER_STATEMENT = 512
_RESTORE = (
    "Restore a backup. If you have none, move the file away. The next run then adopts the accounts "
    "again, and creates no duplicates."
)
_NO_RIGHTS = "Run syncd with sudo, or as the user who owns the state. The service may write only in /var/lib/syncd."
_SQLITE_MENDS = {
    "SQLITE_FULL": "The disk is full. Free some space; nothing is sent without being recorded first.",
    "SQLITE_IOERR": "The disk is full or failing. Check it; nothing is sent without being recorded first.",
    "SQLITE_CORRUPT": f"The file is damaged. {_RESTORE}",
    "SQLITE_NOTADB": f"The file is damaged, or is not a syncd state. {_RESTORE}",
    "SQLITE_BUSY": "Another program has locked it. Stop that program, and try again.",
    "SQLITE_READONLY": _NO_RIGHTS,
    "SQLITE_CANTOPEN": _NO_RIGHTS,
}
# Either side notices within about 20 seconds that the other has vanished. The client gives up
# first, so it has stopped writing before the server frees its locks.
POSTGRES_CLIENT = {
    "connect_timeout": 10,
    "keepalives_idle": 3,
    "keepalives_interval": 1,
    "keepalives_count": 5,
    "tcp_user_timeout": 8000,
    "application_name": "syncd",
}
_POSTGRES_SERVER = {
    "tcp_keepalives_idle": 10,
    "tcp_keepalives_interval": 3,
    "tcp_keepalives_count": 4,
    "tcp_user_timeout": 22000,
    "lock_timeout": _SECONDS_FOR_A_LOCK * 1000,
}


class Database:
    """It never reconnects: a job's lock lives on the connection, so a new one would write without it."""

    def __init__(self, location: Path | str | None) -> None:
        """None is an empty state in memory."""
        self.is_postgres = isinstance(location, str)
        self.location = location
        self.file = location if isinstance(location, Path) else None
        self._depth = 0
        self._lost: StateError | None = None
        url = _postgres_url(location) if isinstance(location, str) else _sqlite_url(location)
        self.place = (
            url.set(drivername="postgresql", query={}).render_as_string() if self.is_postgres else str(location)
        )
        engine = _engine(url)
        self._driver_error = engine.dialect.loaded_dbapi.Error
        with self.translating():
            self.connection: Connection = engine.connect()
            self._driver: Any = self.connection.connection.dbapi_connection
        try:
            self._configure()
        except StateError:
            self.close()
            raise

    def _configure(self) -> None:
        if self.is_postgres:
            self.run("; ".join(f"SET {name} = {value}" for name, value in _POSTGRES_SERVER.items()))
            return
        # FULL, since under NORMAL a power cut can undo the record of a request that was sent.
        for pragma in ("page_size=8192", "journal_mode=WAL", "synchronous=FULL", "journal_size_limit=16000000"):
            self.run(f"PRAGMA {pragma}")
        self.run("PRAGMA secure_delete=ON")
        self.run("PRAGMA cache_size=-16000")
        # Or else each statement of many rows copies the pages that it changes to a temporary file.
        self.run("PRAGMA temp_store=MEMORY")

    def close(self) -> None:
        with suppress(SQLAlchemyError, self._driver_error):
            self.connection.close()

    @contextmanager
    def translating(self) -> Iterator[None]:
        if self._lost:
            raise self._lost
        try:
            yield
        except (SQLAlchemyError, self._driver_error) as error:
            cause = getattr(error, "orig", None) or error
            if isinstance(cause, sqlite3.Error):
                code = "_".join(getattr(cause, "sqlite_errorname", "").split("_")[:2])
                raise StateError(f"the state {self.place}: {cause}. {_SQLITE_MENDS.get(code, '')}") from None
            reason = str(cause).strip().partition("\n")[0].rstrip(".")
            self._lost = StateLost(f"the state {self.place}: {reason}. Check the database server and the URL.")
            raise self._lost from None

    @contextmanager
    def transaction(self, writes: bool = True) -> Iterator[None]:
        """Inner ones join the outer. One that only reads sees a single moment."""
        if self._depth:
            yield
            return
        if self.is_postgres:
            self.run("BEGIN" if writes else "BEGIN ISOLATION LEVEL REPEATABLE READ")
        else:
            self.run("BEGIN IMMEDIATE" if writes else "BEGIN")
        self._depth = 1
        try:
            yield
            self.run("COMMIT")
        except BaseException:
            with suppress(self._driver_error):
                self._driver.execute("ROLLBACK")
            raise
        finally:
            self._depth = 0

    def _cursor(self, sql: str, parameters: Sequence[Any]) -> Any:
        if self.is_postgres:
            return self._driver.execute(sql.replace("?", "%s"), parameters or None)
        return self._driver.execute(sql, parameters)

    def run(self, sql: str, *parameters: Any) -> int:
        """Plain SQL for both databases, with `?` for values. Gives the number of rows changed."""
        with self.translating():
            return int(self._cursor(sql, parameters).rowcount)

    def script(self, sql: str) -> None:
        """SQL just as it is."""
        with self.translating():
            self._driver.execute(sql)

    def rows(self, sql: str, *parameters: Any) -> list[Any]:
        with self.translating():
            return list(self._cursor(sql, parameters))

    def pairs(self, sql: str, *parameters: Any) -> dict[Any, Any]:
        with self.translating():
            return dict(iter(self._cursor(sql, parameters)))

    def rows_among(self, sql: str, values: Any, *parameters: Any) -> Iterator[Any]:
        """Runs a query that ends in `IN` for any number of values."""
        remaining = iter(values)
        while some := list(islice(remaining, _KEYS_PER_QUERY)):
            yield from self.rows(f"{sql} ({','.join('?' * len(some))})", *parameters, *some)

    def many(self, sql: str, rows: Sequence[Sequence[Any]]) -> None:
        if rows:
            with self.translating():
                self._driver.cursor().executemany(sql.replace("?", "%s") if self.is_postgres else sql, rows)

    def together(self, sql: str, rows: Sequence[Sequence[Any]]) -> None:
        """Fills `VALUES ...` with many rows at once. Other threads then run while the database works."""
        for some in _in_usual_sizes(rows):
            # sqlite3 is slow to bind None, so a column of them is spelt out.
            is_bound = [
                value is not None or any(row[at] is not None for row in some) for at, value in enumerate(some[0])
            ]
            places = ",".join([f"({','.join('?' if bound else 'NULL' for bound in is_bound)})"] * len(some))
            with self.translating():
                self._cursor(sql.replace("...", places), list(compress(chain.from_iterable(some), cycle(is_bound))))

    def execute(self, statement: Executable, rows: Sequence[dict[str, Any]] | None = None) -> CursorResult[Any]:
        with self.translating():
            return self.connection.execute(statement, rows)

    def load(
        self, table: type[Row], *conditions: Any, order: Sequence[Any] = (), limit: int | None = None
    ) -> list[Row]:
        query = select(table.__table__).where(*conditions).order_by(*order).limit(limit)  # type: ignore[attr-defined]
        with self.translating():
            return [table(**row._mapping) for row in self.connection.execute(query)]


@lru_cache(maxsize=8)
def _engine(url: URL) -> Engine:
    """It keeps no connection. It does keep the compiled queries, which a daemon needs again in every run."""
    is_postgres = url.drivername != "sqlite"
    arguments = POSTGRES_CLIENT if is_postgres else {"timeout": _SECONDS_FOR_A_LOCK}
    try:
        engine = create_engine(
            url, poolclass=NullPool, isolation_level="AUTOCOMMIT", connect_args=arguments, hide_parameters=True
        )
    except ImportError:
        raise ConfigError(
            "a PostgreSQL state needs an extra: `pip install '.[postgres]'` in syncd's checkout."
        ) from None
    if is_postgres:
        from syncd.state.postgres import connect

        event.listen(engine, "do_connect", connect)
    return engine


def _in_usual_sizes(rows: Sequence[Sequence[Any]]) -> Iterator[Sequence[Sequence[Any]]]:
    """Powers of two, since each other number of rows is another large statement to compile and to keep."""
    start, size = 0, _ROWS_PER_STATEMENT
    while start < len(rows):
        if start + size <= len(rows):
            yield rows[start : start + size]
            start += size
        else:
            size //= 2


def _postgres_url(text: str) -> URL:
    try:
        url = make_url(text).set(drivername="postgresql+psycopg")
    except (ArgumentError, ValueError):
        raise ConfigError("the state's URL cannot be read. Write it like postgresql://user@host/db.") from None
    remember_secret(url.password or str(url.query.get("password", "")))
    return url


def _sqlite_url(path: Path | None) -> URL:
    if path and not os.path.lexists(path):
        try:
            # SQLite gives its side files the mode and the owner of this one.
            create_private(path)
        except OSError as error:
            raise StateError(
                f"cannot create the state {path}: {error.strerror}. Set `state` to a folder that syncd may write."
            ) from None
    return URL.create("sqlite", database=str(path.absolute()) if path else ":memory:")
