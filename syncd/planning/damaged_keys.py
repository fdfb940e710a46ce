"""Finds the keys that only seem to have left, because a spreadsheet has changed them in their records."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace
from itertools import filterfalse

from syncd.core.keys import Lookalikes
from syncd.core.persons import has_names, have_something_in_common
from syncd.core.plan import Kind, Link
from syncd.core.records import USERS
from syncd.core.wanted import Cause, Fault, MappedKind


def with_damaged_keys(
    name: str, kind: Kind, mapped: MappedKind, missing: Mapping[str, Link], in_use: Callable[[str], bool]
) -> MappedKind:
    """The same records, with a fault for both the old key and the new.

    `missing` are the links whose keys the source lacks. `in_use` says whether a key is linked, and no leaver's.
    """
    faults, certainties = [], {}
    for old, new in _pairs(name, kind, mapped, missing, in_use) if missing else ():
        place = f"{mapped.present[new]}: " if new in mapped.present else ""
        message = (
            f"{place}the key {new} seems to be {old} after a spreadsheet has changed it. Export again, with"
            " that column formatted as text. If the new key is right, use `syncd link` or `relink: true`."
        )
        faults += [Fault(name, key, message, Cause.DAMAGED_KEY, missing[old].name) for key in (old, new)]
        certainties[old] = mapped.certainty(new)._replace(memberships=False)
    if not faults:
        return mapped
    return replace(mapped, faults=[*mapped.faults, *faults], certainties={**mapped.certainties, **certainties})


def leavers_like_new_keys(mapped: MappedKind, leavers: Collection[str], is_linked: Callable[[str], bool]) -> list[str]:
    new_keys = list(filterfalse(is_linked, mapped.wanted)) if leavers else []
    return list(filter(Lookalikes(new_keys).of, filterfalse(mapped.has, leavers))) if new_keys else []


def _pairs(
    name: str, kind: Kind, mapped: MappedKind, missing: Mapping[str, Link], in_use: Callable[[str], bool]
) -> Iterator[tuple[str, str]]:
    # The damage may have turned one key into another's.
    shared = {fault.key for fault in mapped.faults if fault.cause is Cause.SHARED_KEY}
    new_keys = Lookalikes(key for key in (*mapped.wanted, *mapped.faults_by_key) if not in_use(key) or key in shared)
    for old, link in missing.items():
        for new in new_keys.of(old):
            values = mapped.certainty(new).values
            # A job that only adds to another's accounts may not hold their names among its values.
            known = {"userName": link.name} | link.values
            is_named_by_key = link.name.replace(old, new) == kind.name(values) and not has_names(known)
            if name != USERS or not kind.name(values) or is_named_by_key or have_something_in_common(known, values):
                yield old, new
                break
