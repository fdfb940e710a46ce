"""A directory without referential integrity leaves a renamed user's old DN or login in their groups."""

from collections.abc import Iterable, Set

from syncd.core.plan import Listings
from syncd.core.records import BadRecord, Record, folded_name

LARGEST_GROUP_FOLLOWED = 5000


class RenamedMembers:
    """Follows the names under which some groups list their direct members, from one run to the next."""

    def __init__(
        self,
        groups: Iterable[Record],
        users: Iterable[Record | BadRecord],
        before: Listings,
        only_users: Set[str] | None,
    ) -> None:
        """`before` is the last run's `names`. With `only_users`, the others are not among `users`."""
        followed = [group for group in groups if "=" in group.origin and len(group.members) <= LARGEST_GROUP_FOLLOWED]
        holders: dict[str, list[Record]] = {}
        names: dict[str, set[str]] = {}
        for group in followed:
            for name in group.unknown_members:
                holders.setdefault(folded_name(name), []).append(group)
            for key in group.members:
                names.setdefault(key, set()).update([folded_name(group.logins[key])] if key in group.logins else ())
        for user in users if names else ():
            if user.key in names:
                names[user.key].add(folded_name(user.origin))
        self.dropped_from: dict[str, list[tuple[Record, str]]] = {}
        """By user, the groups that list them only under a former name, each with that name."""
        for key, former in before.items():
            stale = [(group, name) for name in former for group in holders.get(name, ()) if key not in group.members]
            if only_users is not None and key not in only_users:
                names[key] = set(former)
            elif stale:
                self.dropped_from[key] = stale
                names.setdefault(key, set()).update(name for _, name in stale)
        self.names = {key: sorted(some) for key, some in sorted(names.items())}
