"""One job's links and managed memberships. These are the hot paths, so they are plain SQL."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import orjson

from syncd.core.blocks import BLOCKED, is_crossed
from syncd.core.claims import Claim, Stake
from syncd.core.evidence import Echoes
from syncd.core.grants import GRANTS, HOLDER_TYPES, GrantKey, holder_of
from syncd.core.plan import Change, Link, Note, is_unowned
from syncd.core.records import GROUPS, USERS
from syncd.core.resources import Values
from syncd.core.writes import Op
from syncd.state import adjustments
from syncd.state.adjustments import Image, access_in
from syncd.state.blocks import BlockList
from syncd.state.database import Database

# Keys hold no control characters.
_SEPARATOR = "\x1f"
_INACTIVE = '%"active":false%'
_WHERE_KIND = "WHERE job = ? AND kind = ?"
_OF_KIND = f"FROM link {_WHERE_KIND}"
_WHOLE = "key, target_id, attributes, left_at, digest, name, owes_enable"
_JOIN = (
    "INSERT INTO membership (job, group_key, user_key) VALUES ... "
    "ON CONFLICT (job, group_key, user_key) DO UPDATE SET unproven_at = NULL"
)
_UPSERT = """
    INSERT INTO link (job, kind, key, target_id, name, digest, left_at, echo, attributes, owes_enable)
    VALUES ...
    ON CONFLICT (job, kind, key) DO UPDATE SET
        target_id = excluded.target_id,
        name = CASE WHEN excluded.name = '' THEN link.name ELSE excluded.name END,
        digest = excluded.digest,
        left_at = CASE WHEN excluded.left_at IS NOT NULL THEN coalesce(link.left_at, excluded.left_at) END,
        echo = coalesce(excluded.echo, link.echo),
        attributes = excluded.attributes,
        owes_enable = coalesce(excluded.owes_enable, link.owes_enable)
"""


class Confirmed(NamedTuple):
    """A change that the target made."""

    change: Change
    id: str = ""
    echo: Echoes | None = None


def as_json(value: object) -> str:
    return orjson.dumps(value).decode()


class Links:
    def __init__(self, database: Database, job: str, now: Callable[[], float]) -> None:
        self._database = database
        self._now = now
        self._job = job
        self._blocks = BlockList(database)

    def digests(self, kind: str, keys: Iterable[str] | None = None) -> dict[str, bytes | None]:
        return self._column("digest", kind, keys)

    def digests_and_ids(self, kind: str) -> tuple[dict[str, bytes | None], dict[str, str]]:
        """In one pass over the table."""
        rows = self._database.rows(f"SELECT key, digest, target_id {_OF_KIND}", self._job, kind)
        return {key: digest for key, digest, _ in rows}, {key: id_ for key, _, id_ in rows}

    def key_named(self, kind: str, who: str) -> str | None:
        """`who` itself if it is a key, or else the only key with just that name."""
        if self.ids(kind, [who]):
            return who
        keys = [key for (key,) in self._database.rows(f"SELECT key {_OF_KIND} AND name = ?", self._job, kind, who)]
        return keys[0] if len(keys) == 1 else None

    def keys_with_logins(self, logins: Iterable[str]) -> list[str]:
        """Takes them in lower case."""
        query = f"SELECT key {_OF_KIND} AND lower(name) IN"
        return [key for (key,) in self._database.rows_among(query, logins, self._job, USERS)]

    def users_mentioning(self, words: Iterable[str]) -> dict[str, Link]:
        """At least those whose values hold all of these, in any letter case."""
        # SQLite knows the letter case only of ASCII, JSON spells some signs in its own way, and ss may be a folded ß.
        patterns = [f"%{re.sub(r'(?:[^a-z0-9@.-]|s{2,})+', '%', word.lower())}%" for word in words]
        like = "ILIKE" if self._database.is_postgres else "LIKE"
        query = f"SELECT {_WHOLE} {_OF_KIND}" + f" AND attributes {like} ?" * len(patterns)
        return _links(self._database.rows(query, self._job, USERS, *patterns))

    def all(self, kind: str) -> dict[str, Link]:
        return _links(self._database.rows(f"SELECT {_WHOLE} {_OF_KIND}", self._job, kind))

    def count(self, kind: str) -> int:
        return int(self._database.rows(f"SELECT count(*) {_OF_KIND}", self._job, kind)[0][0])

    def left(self, kind: str) -> dict[str, float]:
        return self._database.pairs(f"SELECT key, left_at {_OF_KIND} AND left_at IS NOT NULL", self._job, kind)

    def ids(self, kind: str, keys: Iterable[str] | None = None) -> dict[str, str]:
        return self._column("target_id", kind, keys)

    def names(self, kind: str, keys: Iterable[str] | None = None) -> dict[str, str]:
        return self._column("name", kind, keys)

    def _column(self, column: str, kind: str, keys: Iterable[str] | None) -> dict[str, Any]:
        query = f"SELECT key, {column} {_OF_KIND}"
        if keys is None:
            return self._database.pairs(query, self._job, kind)
        return dict(self._database.rows_among(f"{query} AND key IN", keys, self._job, kind))

    def owners(self, kind: str, ids: Iterable[str]) -> dict[str, str]:
        """The ids by key, of those of `ids` that are linked."""
        rows = self._database.rows_among("SELECT job, kind, key, target_id FROM link WHERE target_id IN", ids)
        return {key: id_ for job, found, key, id_ in rows if (job, found) == (self._job, kind)}

    def load(self, kind: str, keys: Iterable[str]) -> dict[str, Link]:
        query = f"SELECT {_WHOLE} {_OF_KIND} AND key IN"
        return _links(self._database.rows_among(query, keys, self._job, kind))

    def echoes(self, kind: str, keys: Iterable[str]) -> dict[str, Echoes]:
        query = f"SELECT key, echo {_OF_KIND} AND echo IS NOT NULL AND key IN"
        return {key: orjson.loads(echo) for key, echo in self._database.rows_among(query, keys, self._job, kind)}

    def claims(self, kind: str, ids: Iterable[str], jobs: Mapping[str, Stake]) -> dict[str, list[Claim]]:
        """The links that `jobs` have to these resources."""
        query = f"SELECT job, kind, {_WHOLE} FROM link WHERE target_id IN"
        claims: dict[str, list[Claim]] = {}
        for job, found, key, *row in self._database.rows_among(query, ids) if jobs else ():
            if job in jobs and found == kind:
                link = _link(*row)
                claims.setdefault(link.id, []).append(Claim.of(job, key, link, jobs[job] if kind == USERS else Stake()))
        return claims

    def users_who_have_left(self, others: Iterable[str]) -> dict[str, Link]:
        """Those who are no leavers here, and are leavers of one of the other jobs."""
        query = (
            f"SELECT {_WHOLE} {_OF_KIND} AND left_at IS NULL AND target_id IN "
            f"(SELECT target_id {_OF_KIND} AND left_at IS NOT NULL)"
        )
        return _links(row for other in others for row in self._database.rows(query, self._job, USERS, other, USERS))

    def grants(self) -> dict[GrantKey, Link]:
        return {GrantKey.parse(key): link for key, link in self.all(GRANTS).items()}

    def grants_of(self, holders: Iterable[tuple[str, str]]) -> list[str]:
        """Takes kinds and keys, and gives the keys of their grants."""
        if not (wanted := {holder for holder in holders if holder[0] in HOLDER_TYPES}):
            return []
        # All the keys of one holder start alike, and are between two that differ in their last character.
        order = ' COLLATE "C"' if self._database.is_postgres else ""
        ranges = [(f"{kind}/{key}/", f"{kind}/{key}0") for kind, key in wanted]
        query = f"SELECT key {_OF_KIND} AND key{order} >= ? AND key{order} < ?"
        rows = self._database.rows(query, self._job, GRANTS, min(ranges)[0], max(end for _, end in ranges))
        return [key for (key,) in rows if holder_of(GRANTS, key) in wanted]

    def group_sizes(self) -> dict[str, int]:
        return self._database.pairs(
            "SELECT group_key, count(*) FROM membership WHERE job = ? GROUP BY group_key", self._job
        )

    def memberships_of(self, users: Iterable[str]) -> dict[str, set[str]]:
        query = "SELECT group_key, user_key FROM membership WHERE job = ? AND user_key IN"
        return _by_group(self._database.rows_among(query, users, self._job))

    def unproven_memberships(self) -> dict[str, set[str]]:
        query = "SELECT group_key, user_key FROM membership WHERE job = ? AND unproven_at > 0"
        return _by_group(self._database.rows(query, self._job))

    def mark_unproven(self, memberships: Iterable[tuple[str, str]]) -> None:
        """Takes groups and users. A mark lasts until the member is added again, or removed."""
        query = "UPDATE membership SET unproven_at = ? WHERE job = ? AND group_key = ? AND user_key = ?"
        self._database.many(query, [(self._now(), self._job, *membership) for membership in memberships])

    def memberships(self) -> dict[str, set[str]]:
        joined = "string_agg" if self._database.is_postgres else "group_concat"
        query = f"SELECT group_key, {joined}(user_key, ?) FROM membership WHERE job = ? GROUP BY group_key"
        return {
            group: set(users.split(_SEPARATOR)) for group, users in self._database.rows(query, _SEPARATOR, self._job)
        }

    def member_ids(self, group: str) -> dict[str, bool]:
        """The ids of a group's managed members, each with whether its account is off."""
        query = (
            "SELECT target_id, attributes LIKE ? FROM membership CROSS JOIN link WHERE membership.job = ? "
            "AND group_key = ? AND link.job = membership.job AND link.kind = ? AND link.key = user_key"
        )
        return self._database.pairs(query, _INACTIVE, self._job, group, USERS)

    def inactive_ids(self, users: Iterable[str]) -> set[str]:
        query = f"SELECT target_id {_OF_KIND} AND attributes LIKE ? AND key IN"
        return {id_ for (id_,) in self._database.rows_among(query, users, self._job, USERS, _INACTIVE)}

    def forget_values(
        self, kind: str, key: str, paths: Iterable[str], mark: bytes | None = None, owes_enable: bool = False
    ) -> None:
        """Whatever is wanted there next is then sent. A link that a block has put in doubt keeps its mark."""
        if link := self.load(kind, [key]).get(key):
            mark = link.digest if is_crossed(link) else mark
            values = as_json(link.values | dict.fromkeys(paths))
            query = f"UPDATE link SET attributes = ?, digest = ?, owes_enable = ? {_WHERE_KIND} AND key = ?"
            self._database.run(query, values, mark, owes_enable or link.owes_enable, self._job, kind, key)

    def bring_back_from_the_future(self) -> None:
        """Gives today's time to the leavers whom a clock that was ahead has given a later one."""
        now = self._now()
        self._database.run("UPDATE link SET left_at = ? WHERE job = ? AND left_at > ?", now, self._job, now)

    def exist(self) -> bool:
        return bool(self._database.rows("SELECT 1 FROM link WHERE job = ? LIMIT 1", self._job))

    def note(self, notes: Sequence[Note], echoes: Mapping[str, Echoes] | None = None) -> None:
        """`echoes` are by key."""
        now, images = self._now(), list[Image]()
        for kind in {note.kind for note in notes}:
            earlier = self._images(kind, (note.key for note in notes if note.kind == kind))
            images += [
                Image(kind, n.key, was=earlier.get(n.key))
                for n in notes
                if n.kind == kind and earlier.get(n.key) != (n.id, n.name, access_in(n.values))
            ]
        adjustments.keep(self._database, self._job, images)
        new = {image.key for image in images if image.kind == USERS and not image.was}
        self._blocks.take_in(self._job, [(n.key, {}, n.values) for n in notes if n.kind == USERS and n.key in new])
        rows = [self._row(note, note.id, note.values, echoes.get(note.key) if echoes else None, now) for note in notes]
        self._database.together(_UPSERT, rows)

    def _row(self, step: Change | Note, id_: str, values: Values, echo: Echoes | None, now: float) -> tuple[Any, ...]:
        left_at, echoes = now if step.left else None, echo and as_json(echo)
        who = (self._job, step.kind, step.key, id_, step.name)
        return (*who, step.digest, left_at, echoes, as_json(values), _owes_enable(step, values))

    def note_members(self, memberships: Mapping[tuple[str, str], bool]) -> None:
        """By group and user, whether the target was found to hold that membership."""
        images = [
            Image(GROUPS, group, user, None if is_there else True) for (group, user), is_there in memberships.items()
        ]
        adjustments.keep(self._database, self._job, images)
        ops = {True: Op.ADD_MEMBER, False: Op.REMOVE_MEMBER}
        self.confirm(
            [
                Confirmed(Change(ops[there], GROUPS, group, "", member=user))
                for (group, user), there in memberships.items()
            ]
        )

    def keep_images(self, kind: str, keys: Iterable[str]) -> None:
        """Before a repair, whose writes start from what the target holds and not from these links."""
        images = [Image(kind, key, was=image) for key, image in self._images(kind, keys).items()]
        adjustments.keep(self._database, self._job, images)

    def _images(self, kind: str, keys: Iterable[str]) -> dict[str, tuple[str, str, Values]]:
        return {key: (link.id, link.name, access_in(link.values)) for key, link in self.load(kind, keys).items()}

    def _whole_images(self, keys: Sequence[tuple[str, str]]) -> list[Image]:
        """Takes kinds and keys, and gives their links and their memberships."""
        images: list[Image] = []
        for kind in {kind for kind, _ in keys}:
            some = [key for of, key in keys if of == kind]
            images += [Image(kind, key, was=image) for key, image in self._images(kind, some).items()]
            if column := _MEMBERSHIP_COLUMNS.get(kind):
                query = f"SELECT group_key, user_key FROM membership WHERE job = ? AND {column} IN"
                rows = self._database.rows_among(query, some, self._job)
                images += [Image(GROUPS, group, user, True) for group, user in rows]
        return images

    def confirm(self, confirmed: Sequence[Confirmed]) -> None:
        """Records changes of one step."""
        job, now = self._job, self._now()
        links, unlinked, replaced = [], [], []
        joined: list[tuple[str, str, str]] = []
        parted: list[tuple[str, str, str]] = []
        for change, id_, echo in confirmed:
            op, kind, key = change.op, change.kind, change.key
            if is_unowned(key):
                continue
            if change.member:
                (joined if op is Op.ADD_MEMBER else parted).append((job, key, change.member))
            elif op is Op.DELETE or op is Op.REVOKE:
                unlinked.append((kind, key))
            else:
                if change.old_key:
                    self.rekey(kind, change.old_key, key)
                if op is Op.CREATE:
                    replaced.append((kind, key))
                elif echo:
                    echo = self.echoes(kind, [key]).get(key, {}) | echo
                if change.members:
                    joined += [(job, key, user) for user in change.members]
                links.append(self._row(change, id_ or change.id, change.after, echo, now))
        # A resource made again has none of the memberships that its predecessor had.
        for kind in {kind for kind, _ in replaced}:
            unlinked += [(kind, key) for key in self.ids(kind, (key for of, key in replaced if of == kind))]
        self.unlink(unlinked)
        self._database.together(_UPSERT, links)
        new = (c for c, *_ in confirmed if c.kind == USERS and c.op in (Op.CREATE, Op.ADOPT) and not c.old_key)
        self._blocks.take_in(job, [(change.key, change.before, change.after) for change in new])
        self._database.together(_JOIN, list(dict.fromkeys(joined)))
        self._database.many("DELETE FROM membership WHERE job = ? AND group_key = ? AND user_key = ?", parted)

    def reopen(self, kind: str, paths: Collection[str]) -> None:
        """Has the next plan look at every record again, and take these paths for empty where they were not shown."""
        self._database.run(f"UPDATE link SET digest = NULL {_WHERE_KIND} AND left_at IS NULL", self._job, kind)
        rows = []
        query = f"SELECT key, attributes, echo {_OF_KIND} AND echo IS NOT NULL"
        for key, attributes, text in self._database.rows(query, self._job, kind):
            echoes = orjson.loads(text)
            if unshown := [path for path in paths if path in echoes and echoes[path][1] is None]:
                rest = {path: echo for path, echo in echoes.items() if path not in unshown}
                values = orjson.loads(attributes) | dict.fromkeys(unshown)
                rows.append((as_json(values), as_json(rest), self._job, kind, key))
        self._database.many(f"UPDATE link SET attributes = ?, echo = ? {_WHERE_KIND} AND key = ?", rows)

    def unlink(self, keys: Sequence[tuple[str, str]]) -> None:
        keys = [*keys, *((GRANTS, key) for key in self.grants_of(keys))]
        adjustments.keep(self._database, self._job, self._whole_images(keys))
        self._database.many(f"DELETE {_OF_KIND} AND key = ?", [(self._job, kind, key) for kind, key in keys])
        for of, column in _MEMBERSHIP_COLUMNS.items():
            rows = [(self._job, key) for kind, key in keys if kind == of]
            self._database.many(f"DELETE FROM membership WHERE job = ? AND {column} = ?", rows)

    def unlink_all(self) -> None:
        everything = self._database.rows("SELECT kind, key FROM link WHERE job = ?", self._job)
        adjustments.keep(self._database, self._job, self._whole_images(everything))
        for table in ("link", "membership", "safeguard"):
            self._database.run(f"DELETE FROM {table} WHERE job = ?", self._job)

    def rekey(self, kind: str, old: str, new: str) -> None:
        self.unlink([(kind, new)])
        if kind == USERS:
            self._blocks.rekey(self._job, old, new)
        olds = self._whole_images([(kind, old)])
        news = [one._replace(was=None, **{"member" if one.kind != kind else "key": new}) for one in olds]
        adjustments.keep(self._database, self._job, [*olds, *news])
        self._database.run("UPDATE link SET key = ? WHERE job = ? AND kind = ? AND key = ?", new, self._job, kind, old)
        if column := _MEMBERSHIP_COLUMNS.get(kind):
            self._database.run(
                f"UPDATE membership SET {column} = ? WHERE job = ? AND {column} = ?", new, self._job, old
            )
        for key in self.grants_of([(kind, old)]):
            self.rekey(GRANTS, key, str(GrantKey.parse(key)._replace(key=new)))


_MEMBERSHIP_COLUMNS = {USERS: "user_key", GROUPS: "group_key"}


def _owes_enable(step: Change | Note, values: Values) -> bool | None:
    """None leaves it as it is."""
    if step.kind != USERS:
        return None
    if values.get("active"):
        return False
    if step.owes_enable is not None or isinstance(step, Note):
        return step.owes_enable
    # An older plan or journal does not say so.
    turns_off = values.get("active") is False and step.before.get("active") is not False
    return True if turns_off and (step.left or step.digest == BLOCKED) else None


def _links(rows: Iterable[Sequence[Any]]) -> dict[str, Link]:
    return {key: _link(*row) for key, *row in rows}


def _link(id_: str, values: str, left_at: float | None, digest: bytes | None, name: str, owes: int | None) -> Link:
    return Link(id_, orjson.loads(values), left_at, digest, name, bool(owes))


def _by_group(memberships: Iterable[Sequence[str]]) -> dict[str, set[str]]:
    members: dict[str, set[str]] = {}
    for group, user in memberships:
        members.setdefault(group, set()).add(user)
    return members
