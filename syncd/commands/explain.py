"""`explain`: the way through for one person, step by step."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from syncd.core.errors import ConfigError, SourceError, TargetError, suggest
from syncd.core.grants import GRANTS, holder_of
from syncd.core.masking import MASK
from syncd.core.paths import MANAGER
from syncd.core.plan import Change, Link, Plan, Problem
from syncd.core.records import GROUPS, USERS, BadRecord, Record
from syncd.core.resources import Resource, Values
from syncd.core.wanted import Wanted
from syncd.core.writes import Op
from syncd.engine.job import Control, Job, open_job
from syncd.engine.manager_names import ManagerNames, manager_names
from syncd.engine.prepare import stages_about
from syncd.engine.reading import Reader, Reading, open_reader
from syncd.engine.recover import settle_first
from syncd.mapping.expressions import Fields
from syncd.mapping.group_names import Uncertain
from syncd.mapping.mapper import Mapper, Unmappable
from syncd.mapping.rows import Row, in_all_their_groups, person_of
from syncd.planning.guard import reasons
from syncd.planning.judgement import Judgement
from syncd.planning.policy import policy_of
from syncd.planning.problems import plain_problems
from syncd.planning.reasons import Verdict
from syncd.planning.values_in_use import keeping
from syncd.settings.config import Config
from syncd.state.journal import Search
from syncd.state.tables import EntryRow

_HISTORY = 10
_MOST_GROUPS_ASKED = 50


class GroupLine(NamedTuple):
    name: str
    via: list[str]
    """The groups in between, from the one that the person is directly in."""
    in_source: bool
    synced: bool
    on_target: bool | None
    key: str
    reason: str | None = None
    """Why the membership is made, ended or left as it is, where the source and the state differ."""


class GrantLine(NamedTuple):
    name: str
    group: str | None
    """The group that has it, where it is not the person's own."""
    granted: bool
    """By syncd, so far."""
    reason: str | None = None
    """Why it is made, revoked or left as it is, where the rules and the state differ."""


class RowLine(NamedTuple):
    origin: str
    fields: dict[str, list[Any]]
    in_scope: bool | None
    gives_values: bool = False


@dataclass
class Explanation:
    job: str
    key: str = ""
    name: str = ""
    origin: str | None = None
    fields: dict[str, list[Any]] = field(default_factory=dict)
    rows: list[RowLine] = field(default_factory=list)
    """Every record that has the key."""
    in_scope: bool | None = None
    scope: str = "The source could not be read."
    verdict: Verdict | None = None
    """None where the source or the target could not be read."""
    templates: dict[str, Any] = field(default_factory=dict)
    mapped: Values = field(default_factory=dict)
    groups: list[GroupLine] = field(default_factory=list)
    grants: list[GrantLine] = field(default_factory=list)
    link: Link | None = None
    account: Resource | None = None
    target_read: bool = False
    changes: list[Change] = field(default_factory=list)
    managers: ManagerNames = field(default_factory=dict)
    held: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    """What could not be read. The rest is explained all the same."""
    paused: str | None = None
    history: list[EntryRow] = field(default_factory=list)

    @property
    def access(self) -> str:
        if not self.target_read:
            return "is unknown to syncd right now, since the target was not read"
        if not self.account:
            return "has no account that this job manages"
        return "has a disabled account" if self.account.values.get("active") is False else "has an active account"


def explain(config: Config, name: str, who: str, control: Control) -> Explanation:
    if not config.file.jobs[name].users:
        raise ConfigError(f"job '{name}' syncs no users. `syncd plan {name}` shows what it would do.")
    told = Explanation(name)
    with open_job(config, name, control, create=False) as job, open_reader(config, name, control) as reader:
        reading, judgement, plan = _as_far_as_possible(job, reader, who, told)
        key = told.key = _key_of(job, reader, reading, who, told)
        told.link = job.links.load(USERS, [key]).get(key)
        told.verdict = judgement.kinds[USERS][key] if judgement else None
        if reading:
            _from_source(job, reader, reading, told)
        told.name = told.mapped.get("userName") or job.links.names(USERS, [key]).get(key, who)
        if plan:
            told.changes = [change for change in plan.changes if _user_of(change) == key]
            told.held = told.held if told.changes else []
            told.managers = manager_names(job.links, plan.changes) if told.changes else {}
        told.problems = [p.message for p in _problems(job, reading, plan) if _user_of(p) == key or p.key is None]
        told.groups = list(_groups(job, reading, judgement, key))
        told.grants = list(_grants(job, judgement, key))
        target_is_down = reading and not plan
        if not target_is_down:
            _from_target(job, reader, told)
        told.paused = job.store.job(name).paused
        told.history = job.store.journal.latest(Search(job=name, who=key), _HISTORY)
    return told


def _as_far_as_possible(
    job: Job, reader: Reader, who: str, told: Explanation
) -> tuple[Reading | None, Judgement | None, Plan | None]:
    try:
        try:
            settle_first(job)
            stages = stages_about(job, reader, who)
            told.held = reasons(stages.prepared.review.trips)
            # As they were judged, with the namesakes among their faults.
            judged = {name: verdicts.facts.mapped for name, verdicts in stages.judgement.kinds.items()}
            reading = stages.reading._replace(mapped=replace(stages.reading.mapped, kinds=judged))
            return reading, stages.judgement, stages.prepared.plan
        except TargetError as error:
            told.failures.append(str(error))
            return reader.read_without_state(keep_records=True), None, None
    except SourceError as error:
        told.failures.append(str(error))
        return None, None, None


def _user_of(item: Change | Problem) -> str | None:
    kind, key = holder_of(item.kind, item.key) or (item.kind, item.key)
    return key if kind == USERS else item.member


def _problems(job: Job, reading: Reading | None, plan: Plan | None) -> Iterator[Problem]:
    if plan:
        yield from plan.problems
    elif reading:
        yield from plain_problems(reading.mapped.faults)
    yield from (row.problem for row in job.store.runs.problems(job.name) if row.signature)


def _key_of(job: Job, reader: Reader, reading: Reading | None, who: str, told: Explanation) -> str:
    records = reading.snapshot.records[USERS] if reading else ()
    names = job.links.names(USERS)
    if who in names or any(record.key == who for record in records):
        return who
    if reading:
        names |= {key: wanted.values["userName"] for key, wanted in reading.mapped.kinds[USERS].usable.items()}
    folded = who.casefold()
    keys = {key for key, name in names.items() if name.casefold() == folded}
    if not keys and reading:
        keys = {one.key for one in records if isinstance(one, Record) and folded in _texts(reader, reading, one)}
    if not keys:
        entries = job.store.journal.latest(Search(job=job.name, who=who), 100)
        keys = {entry.key for entry in entries if entry.kind == USERS}
    if len(keys) > 1:
        some = ", ".join(f"{key} ({names.get(key, 'not synced')})" for key in sorted(keys)[:10])
        raise ConfigError(f"'{who}' fits {len(keys):,} people. Give one key: {some}.")
    if not keys:
        hint = suggest(who, names.values(), most=0) if len(names) < 20_000 else ""
        hint = hint if hint.startswith("Did") else "Give a key, a userName, or a value that the mapping reads."
        raise SourceError(
            " ".join([*told.failures, f"Nobody in the source or the state of job '{job.name}' is '{who}'. {hint}"])
        )
    return keys.pop()


def _texts(reader: Reader, reading: Reading, record: Record) -> set[str]:
    """All by which someone who is not synced may be asked for."""
    mapper = reader.mapping.mappers[USERS]
    texts = [record.origin, *(v for name in mapper.names - mapper.sensitive_names for v in record.fields.get(name, ()))]
    if record.key not in reading.mapped.kinds[USERS].present:
        with suppress(Unmappable, Uncertain):
            texts.append(mapper.values(record, _fields(reader, reading, record))["userName"])
    return {str(text).casefold() for text in texts}


def _from_source(job: Job, reader: Reader, reading: Reading, told: Explanation) -> None:
    mapper, settings = reader.mapping.mappers[USERS], job.settings.kinds[USERS]
    rows = [record for record in reading.snapshot.records[USERS] if record.key == told.key]
    in_scope = reading.mapped.kinds[USERS].present.get(told.key)
    record = next((record for record in rows if record.origin == in_scope), rows[0] if rows else None)
    if record is None:
        told.in_scope, told.scope = False, "Not in the source."
        return
    told.origin = record.origin
    told.rows = [_row(reader, reading, row) for row in rows]
    told.scope = (
        "The record cannot be used. Its account gets nothing new, and syncd removes only the access that has "
        "certainly ended."
    )
    if isinstance(record, BadRecord):
        return
    with suppress(Unmappable, Uncertain):
        fields = _fields(reader, reading, record)
        told.fields = _as_shown(mapper, fields)
        told.in_scope = mapper.selects(fields)
        if not told.in_scope:
            told.scope = f"Out of scope: `{settings.where}` is false."
            return
        values = _values(reader, reading, [row for row, line in zip(rows, told.rows, strict=True) if line.in_scope])
        told.rows = [line._replace(gives_values=line.origin == record.origin) for line in told.rows]
        if told.key in reading.mapped.kinds[USERS].numbered:
            values["userName"] = reading.mapped.kinds[USERS].wanted[told.key].values["userName"]
        if told.link:
            values = keeping(Wanted(values), mapper.alternatives(fields), told.link.values).values
        told.mapped = {path: MASK if path in mapper.sensitive else value for path, value in values.items()}
        told.templates = {path: given for path, given in mapper.templates.items() if path not in mapper.sensitive}
        if told.key not in reading.mapped.kinds[USERS].faults_by_key:
            told.scope = (
                f"In scope: `{settings.where}` is true." if settings.where else "In scope: the job takes everyone."
            )
        if not record.active:
            told.scope += " The source marks the account as disabled or expired."
        if policy_of(job.settings, USERS).protects(values["userName"]):
            told.scope += " The name is under `protect`, so syncd never changes it."


def _row(reader: Reader, reading: Reading, record: Record | BadRecord) -> RowLine:
    if isinstance(record, BadRecord):
        return RowLine(record.origin, {}, None)
    mapper, fields, shown = reader.mapping.mappers[USERS], _fields(reader, reading, record), {}
    with suppress(Uncertain):
        shown = _as_shown(mapper, fields)
    return RowLine(record.origin, shown, mapper.scope_of(fields))


def _as_shown(mapper: Mapper, fields: Fields) -> dict[str, list[Any]]:
    return {
        name.lstrip("."): [MASK] if name in mapper.sensitive_names else list(fields.get(name, ())[:])
        for name in sorted(mapper.names)
    }


def _values(reader: Reader, reading: Reading, in_scope: Sequence[Record | BadRecord]) -> Values:
    mapper, around = reader.mapping.mappers[USERS], reading.mapped.around_users
    records = in_all_their_groups([record for record in in_scope if isinstance(record, Record)])
    rows = [Row(record, _fields(reader, reading, record)) for record in records]
    if around and around.has_rows and rows[1:]:
        return person_of(mapper, rows, lambda row: mapper.manager(row.fields)).values
    return mapper.values(*rows[0])


def _fields(reader: Reader, reading: Reading, record: Record) -> Fields:
    assert reading.mapped.around_users
    return reading.mapped.around_users.fields_of(record, reader.mapping.names_read(USERS))


def _groups(job: Job, reading: Reading | None, judgement: Judgement | None, key: str) -> Iterator[GroupLine]:
    stored = set(job.links.memberships_of([key]))
    memberships = judgement.memberships if judgement else {}
    why = {group: members[key].words for group, members in memberships.items() if key in members}
    if reading:
        kinds, nesting = reading.mapped.kinds, reading.mapped.nesting
        synced = kinds[GROUPS].present if GROUPS in kinds else {}
        for group in nesting.groups.values():
            counts = group.key in kinds[USERS].own_groups.get(key, [group.key]) or key in reading.mapped.members.get(
                group.key, ()
            )
            if counts and (route := nesting.route(key, group.key)):
                stored.discard(group.key)
                yield GroupLine(group.name, route[:-1], True, group.key in synced, None, group.key, why.get(group.key))
    for group_key, name in job.links.names(GROUPS, stored).items():
        yield GroupLine(name, [], False, True, None, group_key, why.get(group_key))


def _grants(job: Job, judgement: Judgement | None, key: str) -> Iterator[GrantLine]:
    groups = job.links.names(GROUPS, job.links.memberships_of([key]))
    holders: dict[tuple[str, str] | None, str | None] = {(GROUPS, group): name for group, name in groups.items()}
    holders[USERS, key] = None
    stored = job.links.names(GRANTS, job.links.grants_of(filter(None, holders)))
    judged = {str(one.key): one for one in (judgement.grants if judgement else ()) if one.key[:2] in holders}
    for grant in sorted(stored.keys() | judged.keys()):
        name, reason = (judged[grant].name, judged[grant].verdict.words) if grant in judged else (stored[grant], None)
        yield GrantLine(name, holders[holder_of(GRANTS, grant)], grant in stored, reason)


def _from_target(job: Job, reader: Reader, told: Explanation) -> None:
    id_ = told.link.id if told.link else next((c.id for c in told.changes if c.op is Op.ADOPT), None)
    try:
        if id_:
            told.account = job.target.fetch(reader.mapping.kinds[USERS].shape, [id_]).get(id_)
        told.target_read = True
        if told.account and GROUPS in reader.mapping.kinds:
            ids = job.links.ids(GROUPS, [line.key for line in told.groups[:_MOST_GROUPS_ASKED]])
            members = job.target.members(reader.mapping.kinds[GROUPS].shape, list(ids.values()))
            for index, line in enumerate(told.groups):
                if ids.get(line.key) in members:
                    told.groups[index] = line._replace(on_target=id_ in members[ids[line.key]])
    except TargetError as error:
        told.failures.append(str(error))
    if told.account and (manager := told.account.values.get(MANAGER)):
        told.account.values[MANAGER] = next(iter(job.links.owners(USERS, [manager])), manager)
