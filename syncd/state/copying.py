"""Copies tables between any two databases, and checks the copy."""

from collections.abc import Iterator, Sequence
from hashlib import blake2b
from typing import Any

from sqlalchemy import Table, insert, select, tuple_

from syncd.core.errors import ConfigError, StateError
from syncd.state.database import Database

_ROWS_PER_QUERY = 5000


def copy_tables(source: Database, destination: Database, tables: Sequence[Table]) -> dict[str, int]:
    """As of one moment. Gives the number of rows by table."""
    counts = {}
    with source.transaction(writes=False), destination.transaction():
        if any(next(_pages(destination, table), None) for table in tables):
            raise ConfigError(f"{destination.place} already holds a state. Copy into an empty database.")
        for table in tables:
            expected = (0, 0)
            for page in _pages(source, table):
                destination.execute(insert(table), page)
                expected = _summed(expected, page)
            found = (0, 0)
            for page in _pages(destination, table):
                found = _summed(found, page)
            if found != expected:
                raise StateError(
                    f"the table {table.name} reads back differently from {destination.place}, so nothing was "
                    "copied. Check that the database's encoding is UTF-8."
                )
            counts[str(table.name)] = found[0]
        if destination.is_postgres:
            destination.run("SELECT setval(pg_get_serial_sequence('run', 'id'), max(id)) FROM run")
    return counts


def _pages(database: Database, table: Table) -> Iterator[list[dict[str, Any]]]:
    order = list(table.primary_key)
    query = first = select(table).order_by(*order).limit(_ROWS_PER_QUERY)
    while True:
        with database.translating():
            page = [dict(row) for row in database.execute(query).mappings()]
        if not page:
            return
        yield page
        query = first.where(tuple_(*order) > tuple(page[-1][column.name] for column in order))


def _summed(so_far: tuple[int, int], page: list[dict[str, Any]]) -> tuple[int, int]:
    """A count and a checksum that ignore order, since databases sort text differently."""
    digests = (blake2b(repr(row).encode(), digest_size=16).digest() for row in page)
    return so_far[0] + len(page), so_far[1] + sum(map(int.from_bytes, digests))
