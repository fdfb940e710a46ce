"""Changes to the state that an admin asks for by hand."""

from typing import NamedTuple

import orjson

from syncd.core.errors import ConfigError, StateError, suggest
from syncd.core.grants import GRANTS, holder_of
from syncd.core.records import USERS
from syncd.state import adjustments, outbox
from syncd.state.journal import FORGOTTEN
from syncd.state.lessons import copy_lessons
from syncd.state.links import as_json
from syncd.state.store import Store


class Forgotten(NamedTuple):
    entries: int
    still_managed: bool
    link_kept: bool


def require_job(store: Store, job: str) -> None:
    if job not in (known := [row.name for row in store.jobs()]):
        raise ConfigError(f"the state knows no job '{job}'. {suggest(job, known)}")


def rename_job(store: Store, old: str, new: str) -> None:
    require_job(store, old)
    database = store.database
    with store.lock(old), store.lock(new), store.transaction():
        if old == new or store.links(new).exist() or store.journal.unsettled(new):
            raise ConfigError(f"job '{new}' already has accounts. To drop its links, run `syncd unlink {new} --all`.")
        for table in ("held", "problem"):
            database.run(f"DELETE FROM {table} WHERE job = ?", new)
        # A held plan names its job. The next run holds it again.
        store.runs.release(old)
        database.run("DELETE FROM job WHERE name = ?", new)
        store.blocks.rename_job(old, new)
        database.run("UPDATE job SET name = ? WHERE name = ?", new, old)
        for table in ("link", "membership", "safeguard", "run", "journal", "problem", "adjustment"):
            database.run(f"UPDATE {table} SET job = ? WHERE job = ?", new, old)


def retarget_job(store: Store, job: str, address: str) -> None:
    with store.revising(job):
        earlier = store.job(job).address
        store.database.run("UPDATE run SET address = ? WHERE job = ? AND address = ?", address, job, earlier)
        copy_lessons(store.database, earlier, address)
        store.set_job(job, address=address)


def unlink_job(store: Store, job: str) -> int:
    """Gives the number of accounts that the job had disabled."""
    require_job(store, job)
    with store.lock(job), store.revising(job) as links:
        disabled = sum(link.is_off_by_syncd for link in links.all(USERS).values())
        links.unlink_all()
        for entry in store.journal.unsettled(job):
            store.journal.settle(entry, "abandoned", entry.target_id or "", "The job was unlinked first.")
        store.runs.release(job)
        store.runs.set_problems(job, [])
    return disabled


def forget_person(store: Store, job: str, who: str) -> Forgotten:
    """The entries stay, with their times and ECIDs, and no longer say whom they concern."""
    require_job(store, job)
    database = store.database
    with store.lock(job), store.revising(job) as links:
        key = _key_of(store, job, who)
        if any(key in (entry.key, entry.member) for entry in store.journal.unsettled(job)):
            raise StateError(
                f"the result of a write for {who} is still unknown. Run `syncd plan {job}` first, which finds it out."
            )
        query = "SELECT DISTINCT name FROM journal WHERE job = ? AND kind = ? AND key = ? AND name <> ''"
        for (name,) in database.rows(query, job, USERS, key):
            outbox.replace_name(database, name, FORGOTTEN)
        entries = database.run(
            "UPDATE journal SET key = ?, name = ?, target_id = NULL, request = NULL, message = NULL, details = NULL, "
            "before = NULL, after = NULL WHERE job = ? AND kind = ? AND key = ?",
            *(FORGOTTEN, FORGOTTEN, job, USERS, key),
        )
        entries += database.run(
            "UPDATE journal SET member = ?, member_name = ?, message = NULL, details = NULL "
            "WHERE job = ? AND member = ? AND kind <> ?",
            *(FORGOTTEN, FORGOTTEN, job, key, GRANTS),
        )
        entries += _forget_grants(store, job, key)
        _forget_in_details(store, job, key)
        _forget_in_runs(store, job, key)
        adjustments.forget(database, job, key)
        store.blocks.forget(job, key)
        database.run(
            "DELETE FROM problem WHERE job = ? AND ((kind = ? AND key = ?) OR member = ?)", job, USERS, key, key
        )
        spellings = (orjson.dumps(key), orjson.dumps(f"{USERS}/{key}/").removesuffix(b'"'))
        if any(spelling in (store.runs.held_plan(job) or b"") for spelling in spellings):
            store.runs.release(job)
        link = links.load(USERS, [key]).get(key)
        # With their history gone, what the link holds must not pass for their past.
        adjustments.keep(database, job, [adjustments.Image(USERS, key)] if link else [])
        if link and link.left_at:
            # The key and id stay, so that `delete_after` still ends the account, and a return finds it.
            kept = {path: value for path, value in link.values.items() if path == "active"}
            database.run(
                "UPDATE link SET name = ?, echo = NULL, attributes = ? WHERE job = ? AND kind = ? AND key = ?",
                *(FORGOTTEN, as_json(kept), job, USERS, key),
            )
    if not database.is_postgres:
        database.run("VACUUM")
        database.run("PRAGMA wal_checkpoint(TRUNCATE)")
    return Forgotten(entries, bool(link and not link.left_at), bool(link))


def _key_of(store: Store, job: str, who: str) -> str:
    for condition in ("key = ?", "lower(name) = lower(?)"):
        query = " UNION ".join(
            f"SELECT key FROM {table} WHERE job = ? AND kind = ? AND {condition}" for table in ("link", "journal")
        )
        keys = sorted(str(key) for (key,) in store.database.rows(query, *(job, USERS, who) * 2) if key != FORGOTTEN)
        if keys[1:]:
            raise ConfigError(f"'{who}' has been the name of the keys {', '.join(keys)}. Give one of those.")
        if keys:
            return keys[0]
    raise ConfigError(f"job '{job}' knows nobody by the key or name '{who}'. `syncd log` shows both.")


def _forget_grants(store: Store, job: str, key: str) -> int:
    database = store.database
    problems = [row for row in store.runs.problems(job) if holder_of(row.kind, row.key) == (USERS, key)]
    database.many("DELETE FROM problem WHERE job = ? AND position = ?", [(job, row.position) for row in problems])
    rows = database.rows(
        "SELECT run, seq, key FROM journal WHERE job = ? AND kind = ? AND member = ?", job, GRANTS, key
    )
    theirs = [(run, seq) for run, seq, grant in rows if holder_of(GRANTS, grant) == (USERS, key)]
    database.many(
        "UPDATE journal SET key = ?, member = ?, member_name = ?, target_id = NULL, request = NULL, message = NULL, "
        "details = NULL, before = NULL, after = NULL WHERE run = ? AND seq = ?",
        [(FORGOTTEN, FORGOTTEN, FORGOTTEN, *entry) for entry in theirs],
    )
    return len(theirs)


def _forget_in_runs(store: Store, job: str, key: str) -> None:
    for run, text in store.database.rows("SELECT id, problems FROM run WHERE job = ? AND problems IS NOT NULL", job):
        others = [
            one
            for one in orjson.loads(text)
            if (USERS, key)
            not in ((one["kind"], one["key"]), (USERS, one["member"]), holder_of(one["kind"], one["key"]))
        ]
        store.database.run("UPDATE run SET problems = ? WHERE id = ?", as_json(others), run)


def _forget_in_details(store: Store, job: str, key: str) -> None:
    rows = []
    query = "SELECT run, seq, details FROM journal WHERE job = ? AND details IS NOT NULL"
    for run, seq, text in store.database.rows(query, job):
        if as_json(key) in text:
            details = {name: value for name, value in orjson.loads(text).items() if value != key}
            details["members"] = [member for member in details.get("members", ()) if member != key]
            rows.append((as_json(details), run, seq))
    store.database.many("UPDATE journal SET details = ? WHERE run = ? AND seq = ?", rows)
