"""The journal: every write's intent, then its outcome."""

import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import orjson
from sqlalchemy import text, tuple_
from sqlmodel import and_, col, or_

from syncd.core.audit import MadeWrite
from syncd.core.grants import GRANTS
from syncd.core.plan import Change
from syncd.core.records import GROUPS, USERS
from syncd.core.writes import Op, Outcome
from syncd.state.database import Database
from syncd.state.links import as_json
from syncd.state.tables import EntryRow

UNSETTLED = "status IN ('pending', 'unknown')"
MADE = ("ok", "partial")
FORGOTTEN = "(forgotten)"
_DETAILS = ("members", "left", "was_left", "owes_enable", "was_owed", "was_unsure", "old_key", "interim", "why")
_details_of = attrgetter(*_DETAILS)
_PAGE = 2000


@dataclass(frozen=True)
class Search:
    job: str | None = None
    run: int | None = None
    who: str | None = None
    """A key or a name, of the resource or of the member."""
    ecid: str | None = None
    failed: bool = False
    since: float | None = None
    until: float | None = None
    name_part: str | None = None
    user: str | None = None
    """The key of a user, where a group may have the same."""
    made: bool = False


def change_of(entry: EntryRow) -> Change:
    details = orjson.loads(entry.details or "{}")
    return Change(
        Op(entry.op),
        entry.kind,
        entry.key,
        entry.name,
        entry.target_id or "",
        orjson.loads(entry.before or "{}"),
        orjson.loads(entry.after or "{}"),
        "" if entry.kind == GRANTS else entry.member or "",
        entry.member_name or "",
        **details | {"members": tuple(details.get("members", ()))},
    )


class Journal:
    def __init__(self, database: Database) -> None:
        self._database = database

    def intend(self, job: str, run: int, changes: Iterable[tuple[int, Change]]) -> None:
        now, rows = time.time(), []
        for seq, change in changes:
            before, after = change.difference()
            details = None
            if any(_details_of(change)):
                details = as_json({name: value for name in _DETAILS if (value := getattr(change, name))})
            # A grant is found by its holder, as a membership is by its member.
            member = (change.holder or ("", ""))[1] if change.kind == GRANTS else change.member
            who = (change.kind, change.key, change.name, member or None, change.member_name or None)
            images = (as_json(before) if before else None, as_json(after) if after else None)
            rows.append((run, seq, job, now, str(change.op), *who, change.id or None, details, *images, "pending"))
        self._database.together(
            "INSERT INTO journal (run, seq, job, at, op, kind, key, name, member, member_name, target_id, "
            "details, before, after, status) VALUES ...",
            rows,
        )

    def conclude(self, run: int, outcomes: Iterable[tuple[int, str, str, Outcome]]) -> None:
        """Takes each entry's number, status, resource id and outcome."""
        now = time.time()
        self._database.together(
            "UPDATE journal SET at = column3, status = column4, target_id = column5, request = column6, "
            "http_status = CAST(column7 AS INTEGER), attempts = column8, ecid = column9, rid = column10, "
            "message = column11, request_id = column12 FROM (VALUES ...) AS outcome "
            "WHERE run = column1 AND seq = column2",
            [
                (
                    run,
                    seq,
                    now,
                    status,
                    id_ or None,
                    o.request,
                    o.http_status,
                    o.attempts,
                    o.ecid,
                    o.rid,
                    o.message or None,
                    o.request_id,
                )
                for seq, status, id_, o in outcomes
            ],
        )

    def withdraw(self, run: int, numbers: Iterable[int]) -> None:
        """Drops intents whose requests were never sent."""
        self._database.many("DELETE FROM journal WHERE run = ? AND seq = ?", [(run, seq) for seq in numbers])

    def unsettled(self, job: str, of_blocks: bool | None = None) -> list[EntryRow]:
        """With `of_blocks`, only those of the runs that carry out blocks, or only the others."""
        entries = self._database.load(EntryRow, col(EntryRow.job) == job, text(UNSETTLED))
        query = "SELECT id FROM run WHERE trigger = 'block' AND id IN"
        blocking = {run for (run,) in self._database.rows_among(query, {entry.run for entry in entries})}
        return [entry for entry in entries if of_blocks in (None, entry.run in blocking)]

    def began_with_adoptions(self, job: str) -> bool:
        query = (
            "SELECT 1 FROM journal WHERE run = (SELECT min(run) FROM journal WHERE job = ?) AND op = 'adopt' LIMIT 1"
        )
        return bool(self._database.rows(query, job))

    def made_after(self, job: str, moment: float) -> Iterator[tuple[float, Change]]:
        """Newest first. As plain rows, since there may be millions."""
        rows = self._database.rows(
            "SELECT at, op, kind, key, name, target_id, before, member, details FROM journal "
            "WHERE job = ? AND at > ? AND status IN ('ok', 'partial') ORDER BY at DESC, run DESC, seq DESC",
            *(job, moment),
        )
        for at, op, kind, key, name, id_, before, member, details in rows:
            more = orjson.loads(details or "{}")
            change = Change(Op(op), kind, key, name, id_ or "", orjson.loads(before or "{}"), **more)
            yield at, change._replace(member=member) if member and kind != GRANTS else change

    def settle(self, entry: EntryRow, status: str, id_: str, finding: str) -> None:
        message = f"{entry.message} {finding}" if entry.message else finding
        self._database.run(
            "UPDATE journal SET status = ?, target_id = ?, message = ? WHERE run = ? AND seq = ?",
            *(status, id_ or None, message, entry.run, entry.seq),
        )

    def entries(self, search: Search) -> Iterator[EntryRow]:
        """Oldest first, a page at a time."""
        order = (col(EntryRow.run), col(EntryRow.seq))
        conditions, last = self._conditions(search), (0, 0)
        while page := self._database.load(EntryRow, *conditions, tuple_(*order) > last, order=order, limit=_PAGE):
            yield from page
            last = (page[-1].run, page[-1].seq)

    def latest(self, search: Search, limit: int) -> list[EntryRow]:
        order = (col(EntryRow.run).desc(), col(EntryRow.seq).desc())
        return self._database.load(EntryRow, *self._conditions(search), order=order, limit=limit)[::-1]

    def of_key(self, job: str, kind: str, key: str) -> list[Change]:
        """The made writes of one resource, oldest first, without its memberships."""
        conditions = (col(EntryRow.job) == job, col(EntryRow.kind) == kind, col(EntryRow.key) == key)
        made = (col(EntryRow.status).in_(MADE), col(EntryRow.member).is_(None))
        entries = self._database.load(EntryRow, *conditions, *made, order=(col(EntryRow.run), col(EntryRow.seq)))
        return [change_of(entry) for entry in entries]

    def removed_members(self, job: str, users: Iterable[str]) -> set[tuple[str, str]]:
        """The groups and users of which the last that syncd did was to end the membership."""
        query = "SELECT run, seq, job, key, member, op FROM journal WHERE status = 'ok' AND member IN"
        rows = sorted(self._database.rows_among(query, users))
        last = {(group, user): op for _, _, of_job, group, user, op in rows if of_job == job}
        return {membership for membership, op in last.items() if op == Op.REMOVE_MEMBER}

    def removed_after(self, run: int, group_ids: Iterable[str]) -> dict[tuple[str, str, str], set[str]]:
        """The users whom later runs have removed, by the job and the group's key and id."""
        query = "SELECT job, key, target_id, member FROM journal WHERE run > ? AND op = ? AND status = 'ok'"
        # No request is sent for a member whom another job keeps.
        query += " AND coalesce(attempts, 1) > 0 AND target_id IN"
        rows = self._database.rows_among(query, group_ids, run, str(Op.REMOVE_MEMBER))
        removed: dict[tuple[str, str, str], set[str]] = {}
        for job, group, id_, user in rows:
            removed.setdefault((job, group, id_), set()).add(user)
        return removed

    def deleted_logins(self, job: str, address: str) -> dict[str, str]:
        """On a target, in lower case, each with the key that had it last. That is empty for another job's."""
        rows = self._database.rows(
            "SELECT name, key, job FROM journal WHERE kind = ? AND op = ? AND status = 'ok' "
            "AND (job = ? OR run IN (SELECT id FROM run WHERE address = ?)) ORDER BY run, seq",
            *(USERS, str(Op.DELETE), job, address),
        )
        return {name.casefold(): key if owner == job else "" for name, key, owner in rows}

    def written_since(self, address: str, moment: float, but_run: int) -> dict[str, float]:
        """When each resource of a target was last written to, for those since a moment."""
        return self._database.pairs(
            "SELECT target_id, max(at) FROM journal WHERE at > ? AND target_id IS NOT NULL AND run IN "
            "(SELECT id FROM run WHERE address = ? AND id <> ? AND (status = 'running' OR finished_at > ?)) "
            "GROUP BY target_id",
            *(moment, address, but_run, moment),
        )

    def enabled_since_last_run(self, job: str, address: str) -> list[str]:
        """The ids that any job has enabled since this one last ran to its end, but for its own former leavers'."""
        query = (
            "SELECT id, started_at FROM run WHERE job = ? AND status IN ('ok', 'partial') AND trigger <> 'block' "
            "ORDER BY id DESC LIMIT 1"
        )
        [(last, started_at)] = self._database.rows(query, job) or [(0, 0.0)]
        rows = self._database.rows(
            "SELECT target_id FROM journal WHERE op = 'enable' AND status IN ('ok', 'partial') "
            "AND (details IS NULL OR job <> ?) AND run IN (SELECT id FROM run WHERE address = ? "
            "AND (id > ? OR (job <> ? AND coalesce(finished_at, ?) >= ?)))",
            *(job, address, last, job, started_at, started_at),
        )
        return [id_ for (id_,) in rows]

    def memberships_written(self, run: int, users: Iterable[str]) -> set[tuple[str, str]]:
        query = "SELECT key, member FROM journal WHERE run = ? AND member IN"
        return {(group, user) for group, user in self._database.rows_among(query, users, run)}

    def keys_named(self, name: str) -> set[str]:
        """The keys that have, or in the journal had, this name."""
        condition = "lower(name) = lower(?)"
        query = f"SELECT key FROM link WHERE {condition} UNION SELECT key FROM journal WHERE {condition}"
        return {key for (key,) in self._database.rows(query, name, name)}

    def _conditions(self, search: Search) -> list[Any]:
        conditions: list[Any] = []
        if search.job:
            conditions.append(col(EntryRow.job) == search.job)
        if search.run is not None:
            conditions.append(col(EntryRow.run) == search.run)
        if search.who:
            known = self._database.rows("SELECT 1 FROM journal WHERE key = ? LIMIT 1", search.who)
            keys = {search.who} if known else {search.who, *self.keys_named(search.who)}
            conditions.append(or_(col(EntryRow.key).in_(keys), col(EntryRow.member).in_(keys)))
        if search.user:
            is_own = and_(col(EntryRow.key) == search.user, col(EntryRow.kind) == USERS)
            is_a_groups = col(EntryRow.key).startswith(f"{GROUPS}/") & (col(EntryRow.kind) == GRANTS)
            conditions.append(or_(is_own, and_(col(EntryRow.member) == search.user, ~is_a_groups)))
        if search.name_part:
            names = (col(EntryRow.name), col(EntryRow.member_name))
            conditions.append(or_(*(name.icontains(search.name_part, autoescape=True) for name in names)))
        if search.ecid:
            # Oracle's audit trail shows the id with a ^ at its end.
            is_ecid = col(EntryRow.ecid).in_({search.ecid, search.ecid.removesuffix("^")})
            conditions.append(or_(is_ecid, col(EntryRow.request_id) == search.ecid))
        if search.made:
            conditions.append(col(EntryRow.status).in_(MADE))
        if search.failed:
            conditions.append(col(EntryRow.status) != "ok")
        if search.since is not None:
            conditions.append(col(EntryRow.at) >= search.since)
        if search.until is not None:
            conditions.append(col(EntryRow.at) < search.until)
        return conditions

    def awaiting_audit(self, job: str, unconfirmed_since: float) -> dict[tuple[int, int], MadeWrite]:
        """By run and number: the made writes without a verdict, and the unconfirmed ones since a moment."""
        rows = self._database.rows(
            "SELECT run, seq, at, target_id, ecid, request_id FROM journal WHERE job = ? AND status = 'ok' "
            "AND ecid IS NOT NULL AND target_id IS NOT NULL "
            "AND (audit IS NULL OR audit = 'pending' OR (audit = 'unconfirmed' AND at >= ?))",
            *(job, unconfirmed_since),
        )
        return {(run, seq): MadeWrite(*write) for run, seq, *write in rows}

    def set_audit_results(self, results: Mapping[tuple[int, int], str]) -> None:
        self._database.many(
            "UPDATE journal SET audit = ? WHERE run = ? AND seq = ?",
            [(result, *entry) for entry, result in results.items()],
        )

    def audit_counts(self, job: str) -> dict[str, int]:
        query = "SELECT audit, count(*) FROM journal WHERE job = ? AND audit IS NOT NULL GROUP BY audit"
        return self._database.pairs(query, job)
