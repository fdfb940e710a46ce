"""Alerts that wait for a URL to take them."""

import time
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlmodel import col, insert

from syncd.state.database import Database
from syncd.state.tables import OutboxRow

# A URL that comes back after long must not get a flood.
MOST_FOR_A_URL = 50
_SECONDS_KEPT = 7 * 86400


class Backlog(NamedTuple):
    """Of one URL that has failed."""

    url: int
    alerts: int
    since: float
    error: str


def post(database: Database, rows: Sequence[OutboxRow]) -> None:
    if rows:
        database.execute(insert(OutboxRow), [row.model_dump() for row in rows])


def waiting_alerts(database: Database) -> list[OutboxRow]:
    """Oldest first."""
    return database.load(OutboxRow, order=[col(OutboxRow.made_at), col(OutboxRow.id)])


def outdated(rows: Sequence[OutboxRow]) -> list[OutboxRow]:
    """The first of one URL's."""
    too_old = sum(row.made_at < time.time() - _SECONDS_KEPT for row in rows)
    return list(rows[: max(too_old, len(rows) - MOST_FOR_A_URL)])


def remove(database: Database, rows: Iterable[OutboxRow]) -> None:
    database.many("DELETE FROM outbox WHERE id = ? AND url = ?", [(row.id, row.url) for row in rows])


def note_errors(database: Database, rows: Iterable[OutboxRow]) -> None:
    database.many(
        "UPDATE outbox SET error = ? WHERE id = ? AND url = ?", [(row.error, row.id, row.url) for row in rows]
    )


def backlogs(database: Database) -> list[Backlog]:
    query = (
        "SELECT url, count(*), min(made_at), max(error) FROM outbox WHERE error IS NOT NULL GROUP BY url ORDER BY url"
    )
    return [Backlog(*row) for row in database.rows(query)]


def replace_name(database: Database, name: str, other: str) -> None:
    database.run("UPDATE outbox SET title = replace(title, ?, ?), body = replace(body, ?, ?)", *(name, other) * 2)
