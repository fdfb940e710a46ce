"""What a run's writes have come to so far."""

from collections import Counter
from dataclasses import dataclass, field

from syncd.core.grants import holder_of
from syncd.core.plan import Change, Problem, Subject, op_and_kind
from syncd.core.records import GROUPS
from syncd.core.writes import Op
from syncd.engine.delivery.results import Result

_CHANGES_SHOWN = 200
_ADDITIONS = (Op.CREATE, Op.ADD_MEMBER, Op.GRANT)


@dataclass
class Tally:
    counts: Counter[str] = field(default_factory=Counter)
    by_kind: Counter[str] = field(default_factory=Counter)
    refused: Counter[str] = field(default_factory=Counter)
    problems: list[Problem] = field(default_factory=list)
    done: list[Change] = field(default_factory=list)
    """The first of the changes made."""
    gone: list[Problem] = field(default_factory=list)
    """Resources that someone deleted on the target. Their links are dropped."""
    overtaken: list[Problem] = field(default_factory=list)
    """Accounts that another job changed while the last plan was carried out. Another plan puts them right."""
    mended: set[tuple[str, str]] = field(default_factory=set)
    """The kinds and keys whose failure in an earlier plan of this run no longer matters."""
    changed: set[Subject] = field(default_factory=set)
    """The subjects of the changes made, but for creates, new members and new grants."""
    waits_for_the_groups: bool = False
    """A block has left the memberships and grants for later, since a run is writing groups."""
    must_plan_again: bool = False
    """A create met something that the look-up had not seen, or the target keeps more than was thought."""

    def count_made(self, change: Change) -> None:
        if change.op is Op.ADOPT or (change.kind == GROUPS and change.op is Op.UPDATE):
            self.mended.add((change.kind, change.key))
        if change.op is Op.DELETE and self.refused[Op.REVOKE]:
            self.problems = [p for p in self.problems if holder_of(p.kind, p.key) != (change.kind, change.key)]
        if not change.interim:
            self.counts[str(change.op)] += 1
            self.by_kind[op_and_kind(change)] += 1
            if change.op not in _ADDITIONS:
                self.changed.add(change.subject)
            if len(self.done) < _CHANGES_SHOWN:
                self.done.append(change)

    def count_failed(self, change: Change, problem: Problem, result: Result) -> None:
        self.problems.append(problem)
        self.refused[change.op.value] += 1
        self.must_plan_again |= change.op in (Op.CREATE, Op.GRANT) and result.outcome.http_status == 409
        if result.is_partial and change.op in (Op.DISABLE, Op.ENABLE) and "active" not in result.unmade:
            self.count_made(change)

    def count_gone(self, kind: str, key: str, name: str) -> None:
        self.gone.append(Problem(kind, key, "it was deleted on the target.", name))
