"""A key alone never hands an account to somebody else."""

from syncd.core.persons import NAME_PARTS, WHOLE_NAMES, has_names, have_something_in_common
from syncd.core.plan import VOUCHED
from syncd.core.records import USERS
from syncd.planning.facts import KindFacts


def has_another_person(key: str, facts: KindFacts) -> bool:
    """Whether a linked key's record now describes someone else."""
    link, wanted = facts.links.get(key), facts.mapped.wanted.get(key)
    if facts.name != USERS or not link or not wanted or facts.policy.trusts_keys:
        return False
    if link.digest == VOUCHED:
        return False
    if link.values.get("userName") in (None, wanted.values["userName"]):
        return False
    # A login and an address often change together. Without names to go by, that is a rename, unless access had ended.
    comes_back = link.left_at or (link.values.get("active") is False and wanted.values.get("active"))
    both = (link.values, wanted.values)
    maps_names = all(values.keys() & {*NAME_PARTS, *WHOLE_NAMES} for values in both)
    can_tell = comes_back or (maps_names and any(map(has_names, both)))
    return bool(can_tell) and not have_something_in_common(link.values, wanted.values)
