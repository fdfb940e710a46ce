"""Finds out whether accounts are on or off, where a job's own links or a search cannot be trusted with that."""

from collections.abc import Collection, Mapping

from syncd.core.blocks import Blocks
from syncd.core.errors import Hidden
from syncd.core.plan import Kind, Link
from syncd.core.resources import Resource
from syncd.core.wanted import Wanted
from syncd.engine.delivery.settling import Settling
from syncd.engine.job import Job
from syncd.planning.adoption import probes


def as_active_as_on_target(job: Job, kind: Kind, links: Mapping[str, Link]) -> dict[str, Link]:
    try:
        found = job.target.fetch(kind.shape_with(["active"]), [link.id for link in links.values()]) if links else {}
    except Hidden:
        # Each gets a disable, and the hidden one's fails alone.
        return {key: link._replace(values=link.values | {"active": None}) for key, link in links.items()}
    leaves_out_false, fresh = job.lessons.leaves_out_false(kind.type, "active"), {}
    for key, link in ((key, link) for key, link in links.items() if link.id in found):
        shown = found[link.id].values.get("active")
        is_still_off = shown is None and leaves_out_false and link.values.get("active") is False
        fresh[key] = link if is_still_off else link._replace(values=link.values | {"active": shown})
    return fresh


def settled_with_active(job: Job, kind: Kind, ids: Collection[str]) -> dict[str, Resource]:
    """Once the target has had its time to show syncd's last write to them."""
    settling = Settling(job, run=0)
    for id_ in ids:
        settling.wait_for(id_)
    job.control.checkpoint("reading whether accounts are active")
    return job.target.fetch(kind.shape_with(["active"]), ids)


def found_with_active(
    job: Job,
    kind: Kind,
    found: list[Resource],
    off: Collection[str],
    blocks: Blocks,
    newcomers: Mapping[str, Wanted],
) -> list[Resource]:
    """What syncd has turned `off` is enabled unless it is on, and the search may not show that, or not yet."""
    in_doubt = {one.id for one in found if one.id in off and one.values.get("active") is not False}
    if "active" not in kind.paths:
        in_doubt |= _found_for_the_blocked(job, kind, blocks, newcomers, found)
    fuller = settled_with_active(job, kind, in_doubt) if in_doubt else {}
    return [fuller.get(one.id, one) for one in found]


def _found_for_the_blocked(
    job: Job, kind: Kind, blocks: Blocks, newcomers: Mapping[str, Wanted], found: list[Resource]
) -> set[str]:
    """The end of a block must not enable an account that was off before its adoption."""
    blocked = (one for key, one in newcomers.items() if blocks.of_newcomer(key, one.values))
    asked = [probe for one in blocked for probe in probes(kind, one.values)]
    ids = {one.id for one in job.target.find(kind.shape, asked)} if asked else set()
    return ids | {one.id for one in found if blocks and blocks.of_newcomer("", one.values)}
