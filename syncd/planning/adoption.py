"""Decides which existing resource, if any, belongs to a key that has no link, and whether a new name is free."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from syncd.core.persons import have_something_in_common, have_the_same_names
from syncd.core.plan import Kind, Link
from syncd.core.records import GROUPS, USERS
from syncd.core.resources import Resource, Values
from syncd.core.wanted import Wanted
from syncd.planning.facts import KindFacts
from syncd.planning.persons import has_another_person

Identity = tuple[str, ...]


class Adoption(NamedTuple):
    resource: Resource
    old_key: str = ""


@dataclass
class Matches:
    adopted: dict[str, Adoption] = field(default_factory=dict)
    conflicts: dict[str, str] = field(default_factory=dict)
    contested: set[str] = field(default_factory=set)
    """The keys whose resources the conflicts are about."""
    successors: dict[str, str] = field(default_factory=dict)
    """The adopting keys, by the key that had the resource."""


def identity(paths: Iterable[str], values: Values) -> Identity | None:
    parts = []
    for path in paths:
        if (value := values.get(path)) is None:
            return None
        parts.append(str(value).casefold())
    return tuple(parts)


def probes(kind: Kind, values: Values) -> list[Values]:
    """What to ask the target for before creating a resource with these values."""
    found = [{path: values.get(path) for path in kind.match}]
    if values.get("externalId") is not None and kind.match != ("externalId",):
        found.insert(0, {"externalId": values["externalId"]})
    return found[:-1] if None in found[-1].values() else found


def other_identities(facts: KindFacts, key: str) -> list[Values]:
    """The `match` values that a record would have with another value of a field, such as its second address."""
    if not (others := facts.mapped.alternatives.get(key)):
        return []
    kind = facts.kind
    usual = {path: facts.mapped.wanted[key].values.get(path) for path in kind.match}
    found = (usual | {path: value} for path in kind.match for value in others.get(path, ()))
    return [values for values in found if None not in values.values()]


def match(
    facts: KindFacts, records: Mapping[str, Wanted], gone: Collection[str] = (), deleted: Collection[str] = ()
) -> Matches:
    """Matches those of `records` that have no link, and checks the new names of the others.

    `gone` are the linked keys that have certainly left, and `deleted` those of them that this plan would delete.
    """
    return _Matcher(facts, records, gone, deleted).run() if facts.found else Matches()


def reused_key(facts: KindFacts) -> str | None:
    """After the key was reconfigured: a record's key that the state knows as someone else's."""
    records, match = facts.mapped.usable, facts.kind.match
    for key in sorted(records.keys() & facts.links.keys()):
        if identity(match, facts.links[key].values) != identity(match, records[key].values):
            return key
    return None


class _Matcher:
    def __init__(
        self, facts: KindFacts, records: Mapping[str, Wanted], gone: Collection[str], deleted: Collection[str]
    ) -> None:
        self.facts = facts
        self.records = records
        self.gone = gone
        self.deleted = deleted
        self.owners = {id_: key for key, id_ in facts.ids.items()}
        self.matches = Matches()
        self.by_external_id: dict[str, list[Resource]] = {}
        self.by_match: dict[Identity | None, list[Resource]] = {}
        for resource in {resource.id: resource for resource in facts.found}.values():
            if external_id := resource.values.get("externalId"):
                self.by_external_id.setdefault(str(external_id), []).append(resource)
            if matched := identity(facts.kind.match, resource.values):
                self.by_match.setdefault(matched, []).append(resource)

    def run(self) -> Matches:
        unlinked = {key: wanted.values for key, wanted in self.records.items() if key not in self.facts.links}
        # Every externalId is settled before any name, since a name may be about to pass to another.
        self._settle({key: self._with_external_id(key) for key in unlinked})
        self._check_renames()
        settled = self.matches.adopted.keys() | self.matches.conflicts.keys()
        self._settle({key: self._matching(values) for key, values in unlinked.items() if key not in settled})
        settled = self.matches.adopted.keys() | self.matches.conflicts.keys()
        unsettled = sorted(self.facts.mapped.alternatives.keys() & unlinked.keys() - settled)
        self._settle({key: self._matching_otherwise(key) for key in unsettled}, needs_proof=True)
        return self.matches

    def _identities(self, key: str) -> list[Identity | None]:
        choices = (self.records[key].values, *other_identities(self.facts, key))
        return [identity(self.facts.kind.match, values) for values in choices]

    def _with_external_id(self, key: str) -> list[Resource]:
        hits = self.by_external_id.get(self.records[key].values.get("externalId") or "", [])
        alike = [hit for hit in hits if identity(self.facts.kind.match, hit.values) in self._identities(key)]
        if self.facts.policy.relink:
            # Keys have changed, so one may be someone else's old one.
            return alike
        # Another job's source may use the same key for someone else.
        return alike or [hit for hit in hits if hit.id not in self.facts.claims]

    def _matching(self, values: Values) -> list[Resource]:
        wanted = identity(self.facts.kind.match, values)
        return [hit for hit in self.by_match.get(wanted, []) if not self._is_freed(hit, wanted)]

    def _matching_otherwise(self, key: str) -> list[Resource]:
        """A second address may be one that several people share, so what is plainly another's is passed over."""
        values = self.records[key].values
        hits = (hit for other in other_identities(self.facts, key) for hit in self._matching(other))
        free = {hit.id: hit for hit in hits if not self._is_anothers(hit, key)}
        return [hit for hit in free.values() if have_the_same_names(values, hit.values) is not False]

    def _is_anothers(self, resource: Resource, key: str) -> bool:
        facts = self.facts
        other_keys = {claim.key for claim in facts.claims.get(resource.id, ())} - {key}
        is_claimed = bool(other_keys) and facts.policy.claims_identity
        is_owned = resource.id in self.owners and self.owners[resource.id] not in self.gone
        return is_owned or is_claimed or facts.protects(resource.values)

    def _is_vouched_for(self, key: str, resource: Resource) -> bool:
        """By its names, or by another job that has it under the same key."""
        has_our_key = any(claim.key == key for claim in self.facts.claims.get(resource.id, ()))
        return has_our_key or bool(have_the_same_names(self.records[key].values, resource.values))

    def _is_freed(self, resource: Resource, wanted: Identity | None) -> bool:
        """Whether this plan takes the name away from the resource that has it."""
        facts, owner = self.facts, self.owners.get(resource.id, "")
        if owner in self.records and not self._stays_as_it_is(owner):
            return identity(facts.kind.match, self.records[owner].values) != wanted
        # A group or custom resource that comes back under a new key is made anew. An account never is.
        is_replaced = facts.name != USERS and not facts.policy.relink
        return is_replaced and owner in self.deleted

    def _stays_as_it_is(self, key: str) -> bool:
        facts, link = self.facts, self.facts.links.get(key)
        is_protected = facts.protects(self.records[key].values) or bool(link and facts.protects(link.values))
        is_blocked = bool(facts.blocks and facts.block_of(key))
        return is_protected or is_blocked or key in self.matches.conflicts or has_another_person(key, facts)

    def _check_renames(self) -> None:
        """A name is free if its holder gives it up in this plan, which a conflict further along can prevent."""
        facts, holders = self.facts, dict[str, list[Resource]]()
        for resource in facts.found:
            holders.setdefault(facts.kind.name(resource.values).casefold(), []).append(resource)
        held: dict[str, Link | Resource] = {key: facts.links[key] for key in self.records.keys() & facts.links.keys()}
        held |= {key: adoption.resource for key, adoption in self.matches.adopted.items()}
        renamed = {
            key: name for key, one in held.items() if (name := facts.new_name(one.values, self.records[key].values))
        }
        moving = {key for key in renamed if not self._stays_as_it_is(key)}
        blocked: list[tuple[str, Resource]] = []
        waiting: dict[str, list[tuple[str, Resource]]] = {}
        for key in sorted(moving):
            for holder in holders.get(renamed[key].casefold(), ()):
                owner = self.owners.get(holder.id, "")
                if holder.id != held[key].id and owner not in self.deleted:
                    (waiting.setdefault(owner, []) if owner in moving else blocked).append((key, holder))
        while blocked:
            key, holder = blocked.pop()
            self._refuse_rename(key, holder)
            blocked += waiting.pop(key, ())

    def _refuse_rename(self, key: str, holder: Resource) -> None:
        owner = self.owners.get(holder.id)
        whose = f"key {owner}" if owner else "something that this job does not manage"
        self.matches.conflicts[key] = (
            f"its new name is taken: '{self.facts.kind.name(holder.values)}' ({holder.id}) on the target belongs to "
            f"{whose}{', which has left the source' if owner in self.gone else ''}. Give one of the two another name"
        )
        if adoption := self.matches.adopted.pop(key, None):
            self.matches.contested.add(adoption.old_key)

    def _settle(self, hits_by_key: dict[str, list[Resource]], needs_proof: bool = False) -> None:
        suitors = Counter(hit.id for hits in hits_by_key.values() for hit in hits)
        for key, hits in hits_by_key.items():
            if not hits:
                continue
            hit = hits[0]
            if len(hits) > 1:
                ids = ", ".join(sorted(hit.id for hit in hits)[:5])
                obstacle = f"{len(hits)} resources on the target match it ({ids}). Choose one with `syncd link`"
            elif suitors[hit.id] > 1:
                obstacle = f"it and another record both match {hit.id}. Choose with `syncd link`"
            elif needs_proof and not self._is_vouched_for(key, hit):
                obstacle = (
                    f"'{self.facts.kind.name(hit.values)}' ({hit.id}) on the target matches another of its values. If "
                    "both are the same, use `syncd link`; otherwise take that value out of the record"
                )
            else:
                obstacle = self._obstacle(key, hit)
            if obstacle:
                self.matches.conflicts[key] = obstacle
                self.matches.contested.add(self.owners.get(hit.id, ""))
            else:
                self._adopt(key, hit)

    def _adopt(self, key: str, hit: Resource) -> None:
        old_key = self.owners.get(hit.id, "")
        self.matches.adopted[key] = Adoption(hit, old_key)
        if old_key:
            self.matches.successors[old_key] = key
        self.owners[hit.id] = key

    def _obstacle(self, key: str, hit: Resource) -> str:
        facts, owner = self.facts, self.owners.get(hit.id)
        what = f"'{facts.kind.name(hit.values)}' ({hit.id}) on the target"
        if owner and owner not in self.gone:
            return f"{what} belongs to key {owner}. Give one of the two another name"
        ours, theirs = self.records[key].values.get("externalId"), hit.values.get("externalId")
        # The person's account under their old key is shared already.
        is_shared = owner and have_the_same_names(self.records[key].values, hit.values)
        for claim in () if is_shared else facts.claims.get(hit.id, ()):
            if claim.key != key and facts.policy.claims_identity:
                share = (
                    "say so with `syncd link`" if owner else "map `externalId: null` in this job to share the account"
                )
                return (
                    f"{what} belongs to key {claim.key} of job '{claim.job}'. If both are one person, {share}, or "
                    "free it with `syncd unlink`"
                )
        if facts.policy.relink:
            return ""
        mend = "If both are the same, use `syncd link` or `relink: true`; otherwise rename one"
        if owner:
            return f"{what} belongs to key {owner}, which has left the source. {mend}"
        if ours and theirs and str(theirs) != ours:
            return f"{what} has the externalId '{theirs}', so it belongs to another key. {mend}"
        if facts.name == USERS and not facts.policy.trusts_keys and not self._is_the_same_person(key, hit):
            return (
                f"{what} has this key as its externalId, but its login, email and names all differ. If both are one "
                "person, say so with `syncd link`; otherwise change that externalId on the target"
            )
        names = sorted((facts.kind.name(one).casefold() for one in (self.records[key].values, hit.values)), key=len)
        is_by_key_alone = identity(facts.kind.match, self.records[key].values) != identity(facts.kind.match, hit.values)
        if facts.name == GROUPS and not facts.policy.trusts_keys and is_by_key_alone and names[0] not in names[1]:
            return (
                f"{what} has this key as its externalId, and another name. If both are one group, say so with "
                "`syncd link --kind groups`; otherwise change that externalId on the target"
            )
        return ""

    def _is_the_same_person(self, key: str, hit: Resource) -> bool:
        match = self.facts.kind.match
        matches = match != ("externalId",) and identity(match, hit.values) in self._identities(key)
        return matches or have_something_in_common(self.records[key].values, hit.values)
