"""Reads a whole target back, and finds where it differs from the state."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from syncd.core.errors import Hidden
from syncd.core.grants import GRANTS
from syncd.core.lessons import MEMBERS, Keeping
from syncd.core.plan import Kind, Link, Problem
from syncd.core.records import GROUPS, USERS
from syncd.core.resources import Resource, Values
from syncd.engine.delivery.member_lists import MemberLists
from syncd.engine.echoes import trusted_echoes
from syncd.engine.grant_survey import survey_grants
from syncd.engine.job import Job
from syncd.engine.other_members import other_jobs_members
from syncd.engine.report import Drift
from syncd.planning.drift import differing
from syncd.planning.policy import policy_of

_RESOURCES_PER_QUERY = 500


@dataclass
class Survey:
    drift: list[Drift] = field(default_factory=list)
    observed: dict[str, dict[str, Values]] = field(default_factory=dict)
    missing: dict[str, set[str]] = field(default_factory=dict)
    """The keys whose resources are gone, by kind."""
    names: dict[str, str] = field(default_factory=dict)
    """Of the resources that the job does not manage, by id."""
    problems: list[Problem] = field(default_factory=list)
    """What could not be compared."""

    @property
    def to_repair(self) -> int:
        """What is not syncd's is listed, but is nothing to repair: every target has an admin account."""
        return sum(drift.kind != "unmanaged" for drift in self.drift)


def take_survey(job: Job, kinds: Mapping[str, Kind]) -> Survey:
    survey = Survey()
    for name, kind in kinds.items():
        _KindSurvey(job, name, kind, survey).take()
    if {USERS, GROUPS} <= kinds.keys():
        survey.drift += _member_drift(job, kinds[GROUPS], survey)
    drift, problems = survey_grants(job, survey.missing, survey.names)
    survey.drift += drift
    survey.problems += problems
    survey.missing[GRANTS] = {one.key for one in drift if one.key}
    return survey


def bring_state_in_line(job: Job, survey: Survey) -> None:
    """The state stops claiming what is gone, and claims the members who were not removed. The planner does the rest."""
    is_there = {"missing": False, "changed": True}
    # A list may only leave out the member whose removal has failed, so that is sent once more.
    unremoved = {(row.key, row.member) for row in job.store.runs.problems(job.name) if row.removal}
    memberships = [d for d in survey.drift if d.resource == GROUPS and d.member and d.kind in is_there]
    memberships = [d for d in memberships if (d.key, d.member) not in unremoved]
    with job.store.revising(job.name) as links:
        links.note_members({(str(d.key), str(d.member)): is_there[d.kind] for d in memberships})
        links.keep_images(USERS, survey.observed.get(USERS, ()))
        links.unlink([(name, key) for name, keys in survey.missing.items() for key in keys])


class _KindSurvey:
    def __init__(self, job: Job, name: str, kind: Kind, survey: Survey) -> None:
        self._job = job
        self._name = name
        self._kind = kind
        self._survey = survey
        self._policy = policy_of(job.settings, name)
        # A leaver's `active` is syncd's even where the mapping leaves it out.
        self._shape = kind.shape_with(["active"] if name == USERS else [])
        self._never_shown = set(self._shape.paths)
        self._leaves_out_false = job.lessons.leaves_out_false(kind.type, "active")
        self._different: dict[str, tuple[Link, Values]] = {}

    def take(self) -> None:
        job, name, kind = self._job, self._name, self._kind
        unseen = {id_: key for key, id_ in job.links.ids(name).items()}
        linked, total = set(unseen), len(unseen)
        listing = job.target.resources(self._shape)
        while some := list(islice(listing, _RESOURCES_PER_QUERY)):
            job.control.checkpoint(f"reading the target's {name}", total - len(unseen), total)
            self._never_shown -= {p for p in self._never_shown if any(one.values.get(p) is not None for one in some)}
            self._compare({unseen.pop(one.id): one for one in some if one.id in unseen})
            self._list_unmanaged([one for one in some if one.id not in linked])
        # A listing can skip a resource while others change, and a replica may lag. So each is asked for.
        for _ in job.patience():
            late = self._fetch(unseen) if unseen else {}
            self._compare({unseen.pop(id_): resource for id_, resource in late.items()})
            if not unseen:
                break
        self._survey.missing[name] = set(unseen.values())
        for key, link in job.links.load(name, unseen.values()).items():
            if not link.left_at and not self._policy.protects(kind.name(link.values)):
                self._survey.drift.append(Drift("missing", name, key, kind.name(link.values), link.id))
        for path in set(self._shape.paths) - self._never_shown:
            job.lessons.saw(kind.type, path)
        self._survey.drift += self._changed()

    def _fetch(self, unseen: dict[str, str]) -> dict[str, Resource]:
        """Takes keys by id. One that is hidden from syncd is reported, and taken out of them."""
        with suppress(Hidden):
            return self._job.target.fetch(self._shape, list(unseen))
        found: dict[str, Resource] = {}
        for id_, key in list(unseen.items()):
            try:
                found |= self._job.target.fetch(self._shape, [id_])
            except Hidden as error:
                name = self._job.links.names(self._name, [unseen.pop(id_)])[key]
                self._survey.problems.append(Problem(self._name, key, str(error), name))
        return found

    def _list_unmanaged(self, others: list[Resource]) -> None:
        claimed = self._job.links.claims(self._name, (resource.id for resource in others), self._job.neighbours)
        for resource in others:
            label = self._survey.names[resource.id] = self._kind.name(resource.values)
            if resource.id not in claimed and not self._policy.protects(label):
                self._survey.drift.append(Drift("unmanaged", self._name, None, label, resource.id))

    def _compare(self, resources: Mapping[str, Resource]) -> None:
        for key, link in self._job.links.load(self._name, resources).items():
            actual = resources[key].values
            self._never_shown -= {path for path in self._never_shown if actual.get(path) is not None}
            if differing(self._expected(link, actual), actual, {}) and not self._policy.protects(
                self._kind.name(link.values)
            ):
                self._different[key] = (link, actual)

    def _changed(self) -> Iterator[Drift]:
        """Only now is it known which attributes the target shows for nobody."""
        job, name, kind = self._job, self._name, self._kind
        echoes = trusted_echoes(job, name, self._different)
        for path in self._never_shown:
            was_never_shown = any(path in some and some[path][1] is None for some in echoes.values())
            if was_never_shown and job.lessons.keeping(kind.type, path) is Keeping.UNKNOWN:
                job.lessons.learn_keeping(kind.type, path, Keeping.UNSHOWN)
        excused = job.create_only(name, kind.shape) | job.unseen(kind.shape).keys()
        write_only = job.traits(self._shape).write_only
        for key, (link, actual) in self._different.items():
            expected = {
                p: value for p, value in self._expected(link, actual).items() if p not in excused or link.left_at
            }
            expected = {p: value for p, value in expected.items() if p not in write_only}
            if paths := differing(expected, actual, self._excuses(echoes.get(key, {}))):
                shown = {path: actual[path] for path in paths}
                self._survey.observed.setdefault(name, {})[key] = link.values | shown
                drift = Drift(
                    "changed", name, key, kind.name(link.values) or link.name, link.id, tuple(paths), actual=shown
                )
                enabled = name == USERS and "active" in paths and link.values["active"] is False
                yield drift._replace(expected={path: expected[path] for path in paths}, leaver_enabled=enabled)

    def _excuses(self, echoes: Mapping[str, list[object]]) -> dict[str, list[object]]:
        """No value is no respelling, where the target keeps the attribute. Some do leave out what is false."""
        return {
            path: echo
            for path, echo in echoes.items()
            if echo[1] is not None or echo[0] is False or path in self._never_shown
        }

    def _expected(self, link: Link, actual: Values) -> Values:
        """A leaver's other values are nobody's to restore. Nor is an enable, where `active` is not mapped."""
        active = link.values.get("active")
        if active is False and actual.get("active") is None and self._leaves_out_false:
            active = None
        if link.left_at:
            return {"active": False} if active is False else {}
        is_known = active is False or (active and self._policy.stake.maps_active)
        return {path: value for path, value in link.values.items() if path in actual and (is_known or path != "active")}


def _member_drift(job: Job, kind: Kind, survey: Survey) -> Iterator[Drift]:
    links = job.links
    job.control.checkpoint("reading the target's memberships")
    unread = survey.missing[GROUPS] | {problem.key for problem in survey.problems if problem.kind == GROUPS}
    groups = {key: id_ for key, id_ in links.ids(GROUPS).items() if key not in unread}
    on_target = job.target.members(kind.shape, list(groups.values()))
    stored, ids = links.memberships(), links.ids(USERS)
    keys, policy = {id_: key for key, id_ in ids.items()}, policy_of(job.settings, GROUPS)
    if any(not listed.isdisjoint(keys) for listed in on_target.values()):
        job.lessons.learn_keeping(kind.type, MEMBERS, Keeping.KEPT)
    lists = MemberLists(job, kind.shape)
    if lists.keeping is Keeping.UNSHOWN:
        return
    group_names, user_names = links.names(GROUPS), links.names(USERS)
    readable = {
        g: on_target[id_] for g, id_ in groups.items() if id_ in on_target and not policy.protects(group_names[g])
    }
    expected = {group: {ids[user] for user in stored.get(group, ()) if user in ids} for group in readable}
    extra = {keys[id_] for group, listed in readable.items() for id_ in listed - expected[group] if id_ in keys}
    removed = job.store.journal.removed_members(job.name, extra)
    claimed = other_jobs_members(job, {groups[group] for group, listed in readable.items() if listed - expected[group]})
    unlisted = {keys[id_] for group, listed in readable.items() for id_ in expected[group] - listed}
    inactive = links.inactive_ids(unlisted)
    for group, listed in readable.items():
        # Some servers leave the inactive out of their lists. Their groups are looked at when they are enabled.
        hidden = inactive & expected[group] - listed
        there = lists.ask(groups[group], hidden) if hidden else None
        for member in sorted((expected[group] ^ listed) - (hidden if there is None else there)):
            key = keys.get(member, member)
            if key in survey.missing[USERS] or (member in listed and (groups[group], member) in claimed):
                continue
            found = "changed" if (group, key) in removed else "unmanaged"
            if member not in listed:
                found = "missing"
            label = user_names.get(key) or survey.names.get(member, member)
            yield Drift(found, GROUPS, group, group_names[group], groups[group], ("members",), key, label)
