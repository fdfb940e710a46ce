"""All that the planner knows, as plain values: what was read, and nothing that was decided."""

from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from syncd.core.blocks import Block, Blocks
from syncd.core.caching import cached_property
from syncd.core.claims import Claim, has_active
from syncd.core.grants import Grant, Grantable
from syncd.core.plan import MAY_HAVE_ENDED, UNPROVEN, Kind, Link, is_unowned
from syncd.core.resources import Resource, Traits, Values
from syncd.core.wanted import Fault, Grantees, MappedKind
from syncd.planning.policy import Policy


class Absence(NamedTuple):
    """What the state says of a linked key that is not in scope."""

    left_at: float | None = None
    """When an earlier run took it for a leaver."""
    settled: bool = False
    """That run did what today's policy asks, up to a delete that has to wait."""
    let_go: bool = False
    """It stays on the target, and no delete is due."""


@dataclass(frozen=True)
class KindFacts:
    name: str
    kind: Kind
    policy: Policy
    traits: Traits
    now: float = 0
    chosen: Collection[str] | None = None
    """The only keys to plan for. None is all."""

    # From the source

    mapped: MappedKind = field(default_factory=MappedKind)
    overlooked: Collection[str] = ()
    """Absent keys that the source has after all, when asked directly."""

    # From the state

    managed: int = 0
    """How many keys are linked, without leavers."""
    unseen: int = 0
    """How many of those these facts leave out, since nothing about them has changed."""
    absent: Mapping[str, Absence] = field(default_factory=dict)
    links: Mapping[str, Link] = field(default_factory=dict)
    """At least those of `questions.links_needed`, and of the owners of what was `found`."""
    ids: Mapping[str, str] = field(default_factory=dict)
    """The ids by key, of at least the managers referred to and the owners of what was `found`."""
    claims: Mapping[str, Sequence[Claim]] = field(default_factory=dict)
    """Other jobs' links, by id."""
    blocks: Blocks = field(default_factory=Blocks)
    blocked: Collection[str] = ()
    """The linked keys that a block names. Their links are among `links`."""

    # From the target

    found: Sequence[Resource] = ()
    """What may belong to the keys without a link, or has a name that a linked key is to get."""
    leaves_out_false: bool = False
    """It is known to show no `active` for an account that is off."""
    not_shown_as_off: Collection[str] = ()
    """The new leavers whose accounts syncd has disabled before, and for which the target shows no `active`."""
    unadopted: Collection[str] = ()
    """The keys with a fault and no link that may have left, and match an active account that has none either."""
    others: Mapping[str, int | None] = field(default_factory=dict)
    """For the groups that are due for deletion: how many members are not syncd's. None where that cannot be seen."""

    def protects(self, values: Values) -> bool:
        return bool(self.policy.protect) and self.policy.protects(self.kind.name(values))

    def has_active(self, link: Link) -> bool:
        return has_active(link, self.policy.stake, self.claims.get(link.id, ()))

    def block_of(self, key: str, found: Values | None = None) -> Block | None:
        """`found` are the values of the account that the key would adopt."""
        link, wanted = self.links.get(key), self.mapped.wanted.get(key)
        if link and not is_unowned(key):
            return self.blocks.of_account(key, link.name)
        return self.blocks.of_newcomer(key, *filter(None, (link and link.values, wanted and wanted.values, found)))

    def is_chosen(self, key: str) -> bool:
        return self.chosen is None or key in self.chosen

    def deletion_is_due(self, key: str) -> bool:
        """By the policy and the clock alone, for an absent key."""
        absence = self.absent[key]
        return not absence.let_go and self.policy.deletes(absence.left_at, self.now)

    def new_name(self, held: Values, wanted: Values) -> str:
        """The name that a resource is to get; empty if it keeps its own."""
        name = self.kind.name(wanted)
        is_fixed = self.kind.name_path in self.policy.create_only | self.traits.create_only
        return "" if is_fixed or name.casefold() == self.kind.name(held).casefold() else name


@dataclass(frozen=True)
class MemberFacts:
    listed: Mapping[str, set[str]] = field(default_factory=dict)
    """The users who are or may be in scope that the source lists, by group."""
    stored: Mapping[str, set[str]] = field(default_factory=dict)
    """The members that syncd has added or adopted, by group."""
    incomplete: Collection[str] = ()
    """The groups that may have more members than could be read."""
    sizes: Mapping[str, int] | None = None
    """The groups' stored sizes, where `stored` has only some of the users."""
    unproven: Mapping[str, set[str]] = field(default_factory=dict)
    """The stored members whom the target may have dropped, by group."""
    unsure: Mapping[str, set[str]] = field(default_factory=dict)
    """By group, the users of whom its rule cannot tell."""
    on_target: Mapping[str, set[str]] = field(default_factory=dict)
    """The members' ids of the groups that were `found`, by id."""
    names: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """The stored names by kind and key, of at least those whose memberships differ."""
    chosen_users: Collection[str] | None = None
    """If given, only their memberships are planned for, and those of `chosen_groups`."""
    chosen_groups: Collection[str] = ()

    def taken_for_present(self, group: str) -> set[str]:
        """An unproven member counts as absent while listed and as present otherwise, so that either way is written."""
        stored = self.stored.get(group, set())
        return stored - (self.unproven[group] & self.listed.get(group, set())) if group in self.unproven else stored

    @cached_property
    def stored_sizes(self) -> Mapping[str, int]:
        return {group: len(users) for group, users in self.stored.items()} if self.sizes is None else self.sizes


@dataclass(frozen=True)
class GrantFacts:
    """About one app or role, for the users or for the groups."""

    kind: str
    """The holders'."""
    what: Grantable
    name: str
    asked: Grantees | None = None
    """None where the job no longer has a rule for it."""
    stored: Mapping[str, Link] = field(default_factory=dict)
    """The grants that syncd has made or adopted, by their holders' keys."""
    asked_by_unknown_name: Grantees | None = None
    """Whom the rules give something that the target cannot find. It may be this, renamed."""
    on_target: Mapping[str, Grant] | None = field(default_factory=dict)
    """By the holder's id, for at least those who are to get it. None where that cannot be read."""
    retries_unproven: bool = True

    @cached_property
    def unproven(self) -> set[str]:
        return {key for key, link in self.stored.items() if link.digest in (UNPROVEN, MAY_HAVE_ENDED)}

    @cached_property
    def taken_for_granted(self) -> Set[str]:
        """An unproven grant counts as absent while it is asked for and as present otherwise, as a membership does."""
        return self.stored.keys() - (
            self.unproven & self.asked.certain if self.asked and self.retries_unproven else set()
        )


@dataclass(frozen=True)
class JobGrants:
    each: Sequence[GrantFacts] = ()
    names: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """The holders' stored names by kind and key, of at least those whose grants may change."""
    ids: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    """Their ids."""
    sizes: Mapping[str, int] = field(default_factory=dict)
    """As `Plan.grant_sizes`."""
    failures: Sequence[str] = ()
    """What could not be found or read on the target."""
    warnings: Sequence[str] = ()


@dataclass(frozen=True)
class JobFacts:
    kinds: Mapping[str, KindFacts]
    members: MemberFacts = field(default_factory=MemberFacts)
    faults: Sequence[Fault] = ()
    """All that is to be reported of the source, in order."""
    grants: JobGrants = field(default_factory=JobGrants)
