"""`type: sql`"""

import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from sqlalchemy import CursorResult
from sqlalchemy.exc import SQLAlchemyError

from connectors.sql.database import CONNECT_SECONDS, Database
from connectors.sql.settings import GroupQuery, Query, SqlSettings
from connectors.tables.cells import as_text
from connectors.tables.records import Row, Table
from connectors.tables.source import TableSource
from syncd.connector import SourceError, within

MAX_ROWS = 10_000_000
_MOST_SECONDS_BEYOND_THE_TIMEOUT = 3600
_BATCH = 2000
_TRUTHS = {"00": "false", "01": "true"}
# With no parameters, a % or a :name in the query is the database's to read.
_STREAMED = {"stream_results": True, "max_row_buffer": _BATCH, "no_parameters": True}
_QUERY_MEND = "`query` must be one SELECT statement that only reads, and answers within `timeout`."

Batches = Generator[list[list[str]], None, None]


class SqlSource(TableSource[Query, GroupQuery]):
    settings_model = SqlSettings

    def __init__(self, settings: SqlSettings) -> None:
        super().__init__(settings)
        self._settings = settings

    @contextmanager
    def open(self, kind: str, columns: Sequence[str], names: frozenset[str]) -> Iterator[Table]:
        query = self.tables[kind].query
        assert query
        database = Database(self._settings)
        failure = f"the {kind} query failed in {database.name}"
        batches = _batches(database, query, failure)
        try:
            rows = _in_time(batches, self._settings.timeout.total_seconds(), failure)
            yield Table(f"the {kind} query", f"{kind} query row ", next(rows), _numbered(rows, failure))
        finally:
            # A ValueError says that the driver is still waiting, in the thread that was left behind.
            with suppress(TimeoutError, ValueError):
                within(CONNECT_SECONDS, batches.close)


def _batches(database: Database, query: str, query_failure: str) -> Batches:
    """The header is the first."""
    failure, mend = f"cannot open {database.name}", "Check `url` and `password`."
    is_abandoned = False
    try:
        with database.reading() as connection:
            failure, mend = query_failure, _QUERY_MEND
            with connection.exec_driver_sql(query, execution_options=_STREAMED) as result:
                if not (header := list(result.keys())):
                    raise SourceError(f"{failure}: it gives no columns. {mend}")
                try:
                    yield [header]
                    yield from _cells(result, database)
                except GeneratorExit:
                    is_abandoned = True
                    raise
    except SQLAlchemyError as error:
        # The reader has given up for a reason of its own, which an error in closing must not replace.
        if not is_abandoned:
            raise SourceError(f"{failure}: {database.cause(error)}. {mend}") from None


def _cells(result: CursorResult[Any], database: Database) -> Batches:
    flags = database.flags(result.cursor.description or ())
    while batch := result.fetchmany(_BATCH):
        rows = [[value if type(value) is str else as_text(value) for value in row] for row in batch]
        for at in flags:
            for cells in rows:
                cells[at] = _TRUTHS.get(cells[at], cells[at])
        yield rows
        database.restart_timeout()


def _in_time(batches: Batches, timeout: float, failure: str) -> Iterator[list[str]]:
    """Not every driver has a time-out, and none has one for a server that has frozen. Its own gets to speak first."""
    end = time.monotonic() + timeout + _MOST_SECONDS_BEYOND_THE_TIMEOUT
    try:
        while batch := within(min(timeout + CONNECT_SECONDS, end - time.monotonic()), lambda: next(batches, None)):
            yield from batch
    except TimeoutError:
        raise SourceError(f"{failure}: it did not answer in time. Check the server, or raise `timeout`.") from None


def _numbered(rows: Iterator[list[str]], failure: str) -> Iterator[Row]:
    yield from zip(range(1, MAX_ROWS + 1), rows, strict=False)
    if next(rows, None):
        raise SourceError(f"{failure}: it gives more than the limit of {MAX_ROWS:,} rows. Narrow `query`.")
