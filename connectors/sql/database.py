"""Opens a database so that a query can only read it."""

import math
import os
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, event
from sqlalchemy.exc import ArgumentError

from connectors.sql.settings import SqlSettings, parse_url
from syncd.connector import ConfigError, SourceError, is_loopback, remember_secret, scrub

CONNECT_SECONDS = 10
_READ_ONLY = {
    "postgresql": "SET TRANSACTION READ ONLY",
    "oracle": "SET TRANSACTION READ ONLY",
    "mysql": "SET SESSION TRANSACTION READ ONLY",
    "mariadb": "SET SESSION TRANSACTION READ ONLY",
}
_MYSQL = ("mysql", "mariadb")
_MYSQL_BIT, _MYSQL_ACCESS_DENIED = 16, 1045
_SQLITE_READS = {
    sqlite3.SQLITE_SELECT,
    sqlite3.SQLITE_READ,
    sqlite3.SQLITE_FUNCTION,
    sqlite3.SQLITE_RECURSIVE,
}


def database_url(settings: SqlSettings) -> URL:
    try:
        url = parse_url(settings.url.reveal())
    except ValueError as error:
        raise ConfigError(f"the SQL source's `url`: {error}.") from None
    if settings.password:
        url = url.difference_update_query(["password"]).set(password=settings.password.reveal())
    if url.get_backend_name() == "sqlite":
        return url.set(database=str(settings.beside_config((url.database or "").removeprefix("file:"))))
    if url.get_backend_name() == "postgresql" and url.get_driver_name().startswith("psycopg"):
        return _with_libpq_defaults(url, settings.insecure)
    if url.drivername in _MYSQL and not find_spec("MySQLdb"):
        return url.set(drivername=f"{url.drivername}+pymysql")
    return url


def _with_libpq_defaults(url: URL, insecure: bool) -> URL:
    defaults = {
        "connect_timeout": str(CONNECT_SECONDS),
        "keepalives_idle": "30",
        "application_name": "syncd",
    }
    named = [*url.normalized_query.get("host", ()), *url.normalized_query.get("hostaddr", ())]
    hosts = ",".join(named or [url.host or os.environ.get("PGHOST", "")]).split(",")
    if not insecure and not all(not host or host.startswith("/") or is_loopback(host) for host in hosts):
        defaults["sslmode"] = "verify-full"
        if url.query.get("sslmode", "verify-full") not in ("verify-full", "verify-ca"):
            raise ConfigError(
                f"sslmode={url.query['sslmode']} does not verify the database server. "
                "Use sslmode=verify-full with sslrootcert=FILE, or set `insecure: true`."
            )
    return url.set(query={**defaults, **url.query})


class Database:
    def __init__(self, settings: SqlSettings) -> None:
        self._timeout = settings.timeout.total_seconds()
        self._deadline = 0.0
        try:
            self._url = database_url(settings)
            self._engine = self._create_engine()
        except (ArgumentError, ImportError) as error:
            raise ConfigError(
                f"the SQL source's `url` needs a database driver that is not installed ({error}). "
                "Install it beside syncd; for PostgreSQL, that is syncd's `postgres` extra. For MySQL and "
                "MariaDB, it is the `mysql` extra, with a URL that starts with mysql+pymysql://."
            ) from None
        in_query = (
            value
            for name, values in self._url.normalized_query.items()
            for value in values
            if name.lower() in ("password", "passwd", "pwd", "sslpassword", "odbc_connect")
        )
        for password in filter(None, [self._url.password, *in_query]):
            remember_secret(password)
        host = f" on {self._url.host}" if self._url.host else ""
        self.name = f"the database {self._url.database or self._url.get_backend_name()}{host}"

    def _create_engine(self) -> Engine:
        if self._url.get_backend_name() == "sqlite":
            return create_engine("sqlite://", creator=self._open_sqlite, poolclass=NullPool)
        engine = create_engine(self._url, poolclass=NullPool)
        if self._url.get_backend_name() in _MYSQL and self._url.get_driver_name() in ("pymysql", "mysqldb"):
            event.listen(engine, "do_connect", self._open_mysql)
        return engine

    def _open_mysql(self, dialect: Any, _: object, arguments: Sequence[Any], given: dict[str, Any]) -> Any:
        options = {"connect_timeout": CONNECT_SECONDS, "read_timeout": self._seconds() + 1} | given
        password = str(options.get("password", ""))
        if dialect.driver != "pymysql" or password.isascii():
            return dialect.connect(*arguments, **options)
        # PyMySQL would send it in Latin-1, which is right only where it was set from such a terminal.
        try:
            return dialect.connect(*arguments, **options | {"password": password.encode()})
        except dialect.loaded_dbapi.Error as error:
            if error.args[:1] != (_MYSQL_ACCESS_DENIED,) or max(password) > "\xff":
                raise
        return dialect.connect(*arguments, **options)

    def flags(self, description: Sequence[Sequence[Any]]) -> list[int]:
        """The places of the BIT(1) columns, which MySQL's drivers give as bytes."""
        is_mysql = self._url.get_backend_name() in _MYSQL
        return [at for at, column in enumerate(description) if is_mysql and (column[1], column[3]) == (_MYSQL_BIT, 1)]

    def _open_sqlite(self) -> sqlite3.Connection:
        path = Path(self._url.database or "")
        if not path.is_file():
            raise SourceError(f"{self.name} does not exist. Check `url`.")
        # Each batch of rows is fetched in a thread of its own.
        uri = f"{path.as_uri()}?mode=ro"
        return sqlite3.connect(uri, uri=True, timeout=min(self._timeout, 30), check_same_thread=False)

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        """A connection whose transaction is never committed."""
        with self._engine.connect() as connection:
            backend = self._url.get_backend_name()
            if backend in _READ_ONLY:
                connection.exec_driver_sql(_READ_ONLY[backend])
            if backend == "postgresql":
                connection.exec_driver_sql(f"SET LOCAL statement_timeout = {self._milliseconds()}")
            if backend in _MYSQL:
                waits = f"lock_wait_timeout = {self._seconds()}, innodb_lock_wait_timeout = {self._seconds()}"
                connection.exec_driver_sql(f"SET SESSION {waits}")
            if isinstance(driver := connection.connection.driver_connection, sqlite3.Connection):
                # A read-only connection could still ATTACH or VACUUM INTO a new file.
                driver.set_authorizer(
                    lambda action, *_: sqlite3.SQLITE_OK if action in _SQLITE_READS else sqlite3.SQLITE_DENY
                )
                driver.set_progress_handler(lambda: time.monotonic() > self._deadline, 100_000)
            self.restart_timeout()
            yield connection

    def _milliseconds(self) -> int:
        return min(max(round(self._timeout * 1000), 1), 2**31 - 1)

    def _seconds(self) -> int:
        return math.ceil(self._milliseconds() / 1000)

    def restart_timeout(self) -> None:
        self._deadline = time.monotonic() + self._timeout

    def cause(self, error: Exception) -> str:
        """The driver's own words, on one line and without a password."""
        text = str(getattr(error, "orig", None) or error).partition("\nLINE ")[0]
        return " ".join(scrub(text).split()).rstrip(".")
