"""A directory without referential integrity leaves a renamed user's old name in their groups."""

from collections.abc import Iterable, Mapping, Set

from syncd.core.records import BadRecord, Record, folded_name

LARGEST_GROUP_FOLLOWED = 5000


class RenamedMembers:
    """Follows the DNs of the direct members of some groups from one run to the next."""

    def __init__(
        self,
        groups: Iterable[Record],
        users: Iterable[Record | BadRecord],
        before: Mapping[str, str],
        only_users: Set[str] | None,
    ) -> None:
        """`before` is the last run's `dns`. With `only_users`, the others are not among `users`."""
        followed = [group for group in groups if "=" in group.origin and len(group.members) <= LARGEST_GROUP_FOLLOWED]
        members = {key for group in followed for key in group.members}
        holders: dict[str, list[Record]] = {}
        for group in followed:
            for name in group.unknown_members:
                holders.setdefault(folded_name(name), []).append(group)
        self.dns = {key: dn for key, dn in before.items() if only_users is not None and key not in only_users}
        self.dropped_from: dict[str, list[Record]] = {}
        """By user, the groups that list them only under their former name."""
        concerned = members | before.keys()
        for user in users if concerned else ():
            if (key := user.key) not in concerned or key is None:
                continue
            former, dn = before.get(key, ""), folded_name(user.origin)
            # A POSIX group lists the login, which is usually the first value of the DN.
            names = (former, former.partition(",")[0].partition("=")[2]) if former not in ("", dn) else ()
            if stale := [group for name in names for group in holders.get(name, ()) if key not in group.members]:
                self.dropped_from[key], self.dns[key] = stale, former
            elif key in members:
                self.dns[key] = dn
