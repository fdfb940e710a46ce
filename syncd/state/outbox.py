"""Alerts that wait for a URL to take them."""

import time
from collections.abc import Iterable, Mapping, Sequence
from math import inf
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


def update(database: Database, rows: Iterable[OutboxRow]) -> None:
    database.many(
        "UPDATE outbox SET error = ?, reached = ?, mark = ?, marks = ?, marked_at = ? WHERE id = ? AND url = ?",
        [(row.error, row.reached, row.mark, row.marks, row.marked_at, row.id, row.url) for row in rows],
    )


def by_url(rows: Sequence[OutboxRow], marks: Sequence[str], loaded_at: float) -> dict[int, list[OutboxRow]]:
    """By the number that each one's URL has in a config, which is NOWHERE if it was removed.

    An alert for a URL that only a newer config has is left out.
    """
    found: dict[int, list[OutboxRow]] = {}
    awaited = {row.mark for row in rows}
    for row in rows:
        if row.mark in marks or row.marked_at <= loaded_at:
            found.setdefault(_number_now(row, marks, awaited), []).append(row)
    return dict(sorted(found.items()))


def readdress(found: Mapping[int, Sequence[OutboxRow]], marks: Sequence[str], loaded_at: float) -> list[OutboxRow]:
    """Gives those that it has changed. The next edit of the URLs is then compared with this list alone."""
    changed, listed = [], " ".join(marks)
    for number, rows in found.items():
        for row in rows:
            if number != NOWHERE and row.marks != listed and row.marked_at <= loaded_at:
                row.mark, row.marks, row.marked_at = marks[number - 1], listed, loaded_at
                changed.append(row)
    return changed


def _number_now(row: OutboxRow, marks: Sequence[str], awaited: set[str]) -> int:
    if row.mark in marks:
        return row.url if row.mark in marks[row.url - 1 : row.url] else marks.index(row.mark) + 1
    # New URLs take the places of those that have gone, since they are probably their corrections.
    earlier = row.marks.split()
    gone, new = [mark for mark in earlier if mark not in marks], [mark for mark in marks if mark not in earlier]
    pairs: dict[str, str] = {}
    # First among those of one kind of service, and then among all.
    for kind in [*filter(None, dict.fromkeys(mark.partition("-")[0] for mark in gone)), ""]:
        old = [mark for mark in gone if mark.startswith(kind) and mark not in pairs]
        free = [mark for mark in new if mark.startswith(kind) and mark not in pairs.values()]
        if len(free) < len(old):
            old = [mark for mark in old if mark in awaited]
        pairs |= dict(zip(old, free, strict=False))
    return marks.index(pairs[row.mark]) + 1 if row.mark in pairs else NOWHERE


def backlogs(database: Database, marks: Sequence[str]) -> list[Backlog]:
    """Also those that wait for a reload."""
    failed = by_url([row for row in waiting_alerts(database) if row.error], marks, loaded_at=inf)
    return [
        Backlog(number, len(rows), rows[0].made_at, rows[0].error or "")
        for number, rows in failed.items()
        if number != NOWHERE
    ]


def replace_name(database: Database, name: str, other: str) -> None:
    database.run("UPDATE outbox SET title = replace(title, ?, ?), body = replace(body, ?, ?)", *(name, other) * 2)
