"""`check --write`: takes throwaway users and a group through their life, by the executor that runs use."""

import secrets
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from random import Random

from syncd.commands.check.throwaway import PREFIX, Throwaway
from syncd.core.evidence import grants_access
from syncd.core.grants import GRANTS, GrantKey
from syncd.core.lessons import MEMBERS, Keeping
from syncd.core.paths import MANAGER, changed_paths
from syncd.core.plan import GRANT_KIND, Change, Kind, Plan
from syncd.core.records import GROUPS, USERS
from syncd.core.resources import Values
from syncd.core.wanted import Wanted
from syncd.core.words import short_path
from syncd.core.writes import Op
from syncd.engine.delivery.examiner import DEACTIVATES
from syncd.engine.execute import Executor
from syncd.engine.grant_survey import grants_by_the_config
from syncd.engine.job import Control, Job, open_job
from syncd.engine.kinds import kinds_on_target
from syncd.engine.reading import open_reader
from syncd.engine.recover import recover
from syncd.engine.report import Report
from syncd.engine.run import recorded
from syncd.planning.policy import policy_of
from syncd.settings.config import Config

# No job in a config can have such a name, so the writes are journalled and touch no job's state.
TRIAL_SUFFIX = " (check)"
_EXAMPLES = 1000

Line = tuple[str, str]
"""A status and a message."""


def try_writing(config: Config, name: str, control: Control) -> Iterator[Line]:
    settings = config.file.jobs[name]
    own_name = name + TRIAL_SUFFIX
    own_config = replace(config, file=config.file.model_copy(update={"jobs": {own_name: settings}}))
    with open_job(own_config, own_name, control) as job, job.store.lock(own_name):
        with open_reader(config, name, control) as reader:
            mapped = reader.read_without_state().mapped
        kinds = kinds_on_target(job.target, name, reader.mapping)
        throwaways = {
            kind: Throwaway(
                kinds[kind],
                reader.mapping.mappers[kind].templates,
                _examples(mapped.kinds[kind].usable.values()),
            )
            for kind in (USERS, GROUPS)
            if kind in kinds and settings.kinds[kind].create
        }
        if not throwaways:
            yield "warning", "it creates no users and no groups, so --write has nothing to try."
            return
        report, lines = Report(own_name), list[Line]()
        with recorded(job, report, "check") as executor:
            _Life(job, executor, throwaways, lines).live()
        yield from lines
        if report.failure:
            raise report.failure


def _examples(records: Collection[Wanted]) -> list[Values]:
    """From all over the source, which may be sorted by the very value that is counted."""
    return [wanted.values for wanted in Random(0).sample(list(records), min(len(records), _EXAMPLES))]


class _Life:
    def __init__(self, job: Job, executor: Executor, throwaways: Mapping[str, Throwaway], lines: list[Line]) -> None:
        self._job = job
        self._executor = executor
        self._throwaways = throwaways
        self._lines = lines
        self._kinds: dict[str, Kind] = {name: one.kind for name, one in throwaways.items()}
        self._name = PREFIX + secrets.token_hex(2)
        # Only a second member shows whether a removal takes more than it should.
        self._bystander = f"{self._name}-2"

    def live(self) -> None:
        recover(self._job)
        self._clean_up("what an interrupted check had left")
        self._forget()
        try:
            has_user = USERS in self._kinds and self._create(USERS, "create a user", self._name, self._bystander)
            has_group = GROUPS in self._kinds and self._create(GROUPS, "create a group", self._name)
            if has_user and has_group:
                self._memberships()
            self._grants([kind for kind, exists in ((USERS, has_user), (GROUPS, has_group)) if exists])
            if has_group:
                self._change(GROUPS, "rename a group", self._renamed(GROUPS), is_needed=False)
            if has_user:
                self._users_life()
            self._deletes(has_user, has_group)
        finally:
            self._clean_up("the throwaway accounts")
        if has_user and self._job.lessons.get("User", Op.DELETE) == DEACTIVATES:
            self._lines.append(("warning", f"two inactive accounts stay there, whose names start with {self._name}."))

    def _forget(self) -> None:
        """A check finds out afresh what the server cannot do."""
        lessons = self._job.lessons
        for lesson in lessons.about_operations():
            if lesson.type in {kind.type for kind in self._kinds.values()}:
                lessons.forget(lesson.type, lesson.topic)
        for one in self._throwaways.values():
            tried = [path for path, value in one.values(self._name).items() if value is not None]
            for path in lessons.unseen(one.kind.type, [*tried, MEMBERS]):
                lessons.learn_keeping(one.kind.type, path, Keeping.UNKNOWN)

    def _create(self, kind: str, words: str, *keys: str) -> bool:
        """The second is tried only if the first was made."""
        one = self._throwaways[kind]
        creates = [Change(Op.CREATE, kind, key, one.kind.name(one.values(key)), after=one.values(key)) for key in keys]
        self._step(words, creates[:1])
        if not self._job.links.ids(kind, keys[:1]):
            return False
        if creates[1:] and (failure := self._execute(creates[1:])):
            self._lines.append(("failed", f"the target cannot create a second user: {failure}"))
        return True

    def _memberships(self) -> None:
        def membership(op: Op, user: str) -> Change:
            return Change(op, GROUPS, self._name, self._name, member=user, member_name=user)

        if not self._step("add members", [membership(Op.ADD_MEMBER, self._bystander)]):
            return
        if self._step("add a member beside another", [membership(Op.ADD_MEMBER, self._name)]):
            self._step("remove a member", [membership(Op.REMOVE_MEMBER, self._name)])

    def _grants(self, kinds: Sequence[str]) -> None:
        """One of each sort is enough. A grant may make an account in the app, or give real power."""
        asked = (one for one in grants_by_the_config(self._job).each if one.kind in kinds and one.asked is not None)
        sorts = {(one.kind, bool(one.what.role)): one for one in reversed(list(asked))}
        for _, one in sorted(sorts.items()):
            key, whom = str(GrantKey(one.kind, self._name, one.what)), f"a {one.kind.removesuffix('s')}"
            grant = Change(Op.GRANT, GRANTS, key, one.name, after=one.what.given_to(None), member_name=self._name)
            if self._step(f"grant {one.name} to {whom}", [grant]):
                link = self._job.links.load(GRANTS, [key])[key]
                revoke = grant._replace(op=Op.REVOKE, id=link.id, before=link.values, after={})
                self._step(f"revoke {one.name} from {whom}", [revoke])

    def _users_life(self) -> None:
        one = self._throwaways[USERS]
        first, changed = one.values(self._name), one.values(self._name, changed=True)
        values = {path: changed[path] for path in changed_paths(first, changed)}
        if MANAGER in one.kind.paths:
            values[MANAGER] = self._job.links.ids(USERS, [self._bystander]).get(self._bystander)
        self._change(USERS, "change all of {}", values)
        self._change(USERS, "rename a user", self._renamed(USERS))
        rights = [path for path, value in first.items() if value is not None and grants_access(path, value)]
        self._change(USERS, "take {} away", dict.fromkeys(rights))
        policy = policy_of(self._job.settings, USERS)
        disables = "active" in one.templates or policy.on_missing == "disable" or policy.delete_after is not None
        if self._change(USERS, "disable a user", {"active": False}, disables, Op.DISABLE):
            self._change(USERS, "change a disabled user", {path: first[path] for path in values if path != MANAGER})
            self._change(USERS, "enable a user again", {"active": True}, disables, Op.ENABLE)

    def _deletes(self, has_user: bool, has_group: bool) -> None:
        for kind, words, exists in ((USERS, "delete a user", has_user), (GROUPS, "delete a group", has_group)):
            if exists:
                policy = policy_of(self._job.settings, kind)
                is_needed = policy.on_missing == "delete" or policy.delete_after is not None
                self._step(words, self._deletions(kind, [self._name]), is_needed)

    def _renamed(self, kind: str) -> Values:
        one = self._throwaways[kind]
        return {path: value for path, value in one.values(f"{self._name}-b").items() if path == one.kind.name_path}

    def _change(self, kind: str, words: str, values: Values, is_needed: bool = True, op: Op = Op.UPDATE) -> bool:
        """What the job would never change is not tried."""
        link = self._job.links.load(kind, [self._name]).get(self._name)
        if op is Op.UPDATE:
            fixed = self._job.create_only(kind, self._kinds[kind].shape)
            values = {path: value for path, value in values.items() if path not in fixed}
        if not link or values.items() <= link.values.items():
            return False
        after = link.values | values
        change = Change(op, kind, self._name, self._kinds[kind].name(after), link.id, link.values, after)
        return self._step(words.format(", ".join(map(short_path, values))), [change], is_needed)

    def _deletions(self, kind: str, keys: Sequence[str]) -> list[Change]:
        links = self._job.links.load(kind, keys)
        return [Change(Op.DELETE, kind, key, link.name, link.id, link.values) for key, link in links.items()]

    def _step(self, words: str, changes: Sequence[Change], is_needed: bool = True) -> bool:
        sampling = self._executor.sampling
        unread, notices = sampling.unread, set(sampling.notices)
        failure = self._execute(changes)
        if failure and is_needed:
            self._lines.append(("failed", f"the target cannot {words}: {failure}"))
        elif failure:
            self._lines.append(("warning", f"the target cannot {words}, but this job does not need that: {failure}"))
        elif sampling.unread > unread:
            self._lines.append(("warning", f"the target says that it can {words}, and does not show the result."))
        else:
            self._lines.append(("ok", f"the target can {words}"))
        self._lines += [("warning", notice) for notice in sorted(sampling.notices - notices)]
        return not failure

    def _execute(self, changes: Sequence[Change]) -> str:
        """Gives the first failure in words."""
        tally = self._executor.tally
        tally.problems, tally.gone = [], []
        hidden = {name: {c.key: one.secrets() for c in changes} for name, one in self._throwaways.items()}
        # With no address, no other job takes this one for its neighbour.
        kinds = {**self._kinds, GRANTS: GRANT_KIND}
        self._executor.execute(Plan(self._job.name, "", "", {}, kinds, tuple(changes)), hidden)
        failures, tally.problems, tally.gone = [*tally.problems, *tally.gone], [], []
        return failures[0].message if failures else ""

    def _clean_up(self, what: str) -> None:
        links = self._job.links
        for kind in reversed(self._kinds):
            self._execute(self._deletions(kind, list(links.ids(kind))))
        left = [link for kind in self._kinds for link in links.load(kind, links.ids(kind)).values()]
        if left:
            users = links.ids(USERS)
            is_active = bool(set(users.values()) - links.inactive_ids(users))
            names = ", ".join(f"{link.name} ({link.id})" for link in left)
            self._lines.append(("failed" if is_active else "warning", f"remove {what} by hand: {names}."))
            with self._job.store.revising(self._job.name) as revised:
                revised.unlink_all()
