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
NOWHERE = 0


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
    statement = "UPDATE outbox SET error = ?, marks = ? WHERE id = ? AND url = ?"
    database.many(statement, [(row.error, row.marks, row.id, row.url) for row in rows])


def readdress(row: OutboxRow, mark: str) -> None:
    """So that it stays with this URL, whatever becomes of the other alerts."""
    row.marks = " ".join(mark if number == row.url else one for number, one in enumerate(row.marks.split(), 1))


def by_url(rows: Sequence[OutboxRow], marks: Sequence[str]) -> dict[int, list[OutboxRow]]:
    """By the number that each one's URL has now, which is NOWHERE if it was removed."""
    found: dict[int, list[OutboxRow]] = {}
    awaited = {_own_mark(row) for row in rows}
    for row in rows:
        found.setdefault(_number_now(row, marks, awaited), []).append(row)
    return dict(sorted(found.items()))


def _own_mark(row: OutboxRow) -> str:
    return row.marks.split()[row.url - 1]


def _number_now(row: OutboxRow, marks: Sequence[str], awaited: set[str]) -> int:
    earlier = row.marks.split()
    if (own := _own_mark(row)) in marks:
        return row.url if own in marks[row.url - 1 : row.url] else marks.index(own) + 1
    # New URLs take the places of those that have gone, since they are probably their corrections.
    gone = [mark for mark in earlier if mark not in marks]
    new = [number for number, mark in enumerate(marks, 1) if mark not in earlier]
    if len(new) < len(gone):
        gone = [mark for mark in gone if mark in awaited]
    return dict(zip(gone, new, strict=False)).get(own, NOWHERE)


def backlogs(database: Database, marks: Sequence[str]) -> list[Backlog]:
    failed = by_url([row for row in waiting_alerts(database) if row.error], marks)
    return [
        Backlog(number, len(rows), rows[0].made_at, rows[0].error or "")
        for number, rows in failed.items()
        if number != NOWHERE
    ]


def replace_name(database: Database, name: str, other: str) -> None:
    database.run("UPDATE outbox SET title = replace(title, ?, ?), body = replace(body, ?, ?)", *(name, other) * 2)
