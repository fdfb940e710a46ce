"""Looks again for resources that a target says it does not have, before their links are given up."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

from syncd.core.plan import Kind
from syncd.core.records import USERS
from syncd.core.resources import Resource, Values
from syncd.engine.job import Job
from syncd.planning.adoption import identity, probes

_PATIENCE_WITH_THE_NEW = 10


class Missing(NamedTuple):
    id: str
    values: Values
    is_new: bool = False
    """This run has made it."""
    must_lose_access: bool = False


class Found(NamedTuple):
    id: str = ""
    """Where to send the write again."""
    obstacle: str = ""
    """Why it can be neither written to nor given up."""


def look_again(job: Job, name: str, kind: Kind, missing: Mapping[str, Missing]) -> dict[str, Found]:
    """By key. Those that are left out are gone for certain."""
    found: dict[str, Found] = {}
    absent = dict(missing)
    for _ in job.patience(_PATIENCE_WITH_THE_NEW if any(one.is_new for one in missing.values()) else 1):
        there = job.target.fetch(kind.shape, {one.id for one in absent.values()})
        found |= {key: Found(one.id) for key, one in absent.items() if one.id in there}
        if not (absent := {key: one for key, one in absent.items() if key not in found}):
            return found
    job.control.checkpoint("looking for what is missing on the target")
    asked = [probe for one in absent.values() for probe in probes(kind, one.values)]
    hits = list(job.target.find(kind.shape_with(["active"] if name == USERS else []), asked)) if asked else []
    ids = [hit.id for hit in hits]
    taken = {*job.links.owners(name, ids).values(), *job.links.claims(name, ids, job.neighbours)}
    for key, one in absent.items():
        if one.id in ids:
            found[key] = Found(obstacle="The target still lists it, so syncd goes on managing it.")
        elif one.is_new:
            found[key] = Found(obstacle="It was made a moment ago. If the target is slow to show that, raise `settle`.")
        elif one.must_lose_access and (other := _under_another_id(job, key, kind, one, hits, taken)):
            found[key] = other
    return found


def _under_another_id(
    job: Job, key: str, kind: Kind, leaver: Missing, hits: Collection[Resource], taken: Collection[str]
) -> Found | None:
    """Someone may have made the account anew, or a restore may have given it another id."""
    ours, name = leaver.values.get("externalId"), identity(kind.match, leaver.values)
    for hit in hits:
        theirs = hit.values.get("externalId")
        same_key, same_name = ours is not None and theirs == ours, identity(kind.match, hit.values) == name
        if hit.id in taken:
            continue
        if same_key and same_name:
            return Found(hit.id)
        if hit.values.get("active") is not False and (same_key or (same_name and theirs is None)):
            return Found(
                obstacle=f"The target has an active account that may be theirs, '{kind.name(hit.values)}' ({hit.id}). "
                f"Disable it by hand, or if it is someone else's, run `syncd unlink {job.name} {key}`."
            )
    return None
