"""What `guard: {strict: true}` holds besides large losses: gains, swaps, slow erosion and stale exports."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import UTC, datetime

from syncd.core.evidence import adds_rights
from syncd.core.grants import Grantable, GrantKey
from syncd.core.paths import MANAGER, changed_paths, parse_path
from syncd.core.plan import Census, Change, Plan, what_is_granted
from syncd.core.records import GROUPS, USERS
from syncd.core.writes import Op
from syncd.planning.losses import Loss, members_lost, passed_limit, people_reached
from syncd.planning.trips import Past, Trip
from syncd.settings.jobs import GuardSettings

# Joiners, start dates and promotions come in batches, even in a small office.
_SMALL_BATCH = 5
# People come back, or change their names, far less often than they leave.
_SHARE_OF_THE_RARE = 1 / 5
# When a manager moves on, all who report to them get another.
_ONE_TEAM = 15
_SMALL_GROUP_CHANGE = 10
_USERS_PER_SMALL_GROUP_CHANGE = 1000
# Some file systems keep only even seconds.
_SECONDS_OF_ONE_MOMENT = 2
_IDENTITY = ("emails", "name", "displayName")


def strict_trips(plan: Plan, losses: Sequence[Loss], guard: GuardSettings, past: Past) -> Iterator[Trip]:
    if not plan.changes and not any(note.left for note in plan.notes):
        return
    changes = [change for change in plan.changes if not change.interim and change.subject not in past.tried]
    users = plan.census.get(USERS, Census(0, None)).managed
    yield from _of_accounts([change for change in changes if change.kind == USERS], users, guard, past)
    small = guard.small_group_change
    if small is None:
        small = max(_SMALL_GROUP_CHANGE, users // _USERS_PER_SMALL_GROUP_CHANGE)
    is_first_load = GROUPS in past.first_load or USERS in past.first_load
    yield from _of_groups(changes, plan.group_sizes, small, is_first_load)
    yield from _of_grants(changes, plan, small, past.first_load)
    yield from _of_the_day(losses, guard, past)
    yield from _of_older_exports(plan, past)
    if past.days_in_doubt:
        days = f"{past.days_in_doubt:,} days"
        yield Trip(f"the mapping reads `today`, and this machine and the target are {days} apart; the limit is 1", None)


def _of_accounts(changes: Sequence[Change], users: int, guard: GuardSettings, past: Past) -> Iterator[Trip]:
    def counted(what: str, some: Sequence[Change], small: int, share: float = 1, excused: int = 0) -> Iterator[Trip]:
        limit = min(guard.max_count, max(small, int(users * guard.max_percent * share / 100))) + excused
        if len(some) > limit:
            reason = f"{len(some):,} {what}, with {users:,} managed; the limit is {limit:,}"
            yield Trip(reason, [change.subject for change in some])

    enabled = [change for change in changes if change.enables]
    yield from counted("accounts would be enabled", enabled, _SMALL_BATCH, _SHARE_OF_THE_RARE)
    if USERS not in past.first_load:
        new = [change for change in changes if change.op in (Op.CREATE, Op.ADOPT) and not change.old_key]
        yield from counted("accounts would be created or adopted", new, _SMALL_BATCH)
    # What an adoption changes is how the target differs, and says nothing of the export.
    updates = [change for change in changes if change.before and change.after and change.op is not Op.ADOPT]
    promoted = [c for c in updates if any(adds_rights(path, c.before.get(path), c.after[path]) for path in _paths(c))]
    yield from counted("people would gain a role", promoted, _SMALL_BATCH)
    swapped = list(filter(_changes_identity, updates))
    yield from counted("people would get another email or name", swapped, _SMALL_BATCH, _SHARE_OF_THE_RARE)
    moved = [change for change in updates if _is_replaced(change, MANAGER)]
    largest_team = max(Counter(change.before[MANAGER] for change in moved).values(), default=0)
    yield from counted("people would get another manager", moved, _SMALL_BATCH, excused=min(largest_team, _ONE_TEAM))


def _paths(change: Change) -> list[str]:
    return changed_paths(change.before, change.after)


def _changes_identity(change: Change) -> bool:
    return any(parse_path(path).root in _IDENTITY and _is_replaced(change, path) for path in _paths(change))


def swaps_identity(change: Change) -> bool:
    return _changes_identity(change) or _is_replaced(change, MANAGER)


def _is_replaced(change: Change, path: str) -> bool:
    """Filling in a value swaps nothing, and emptying one is a loss."""
    old, new = change.before.get(path), change.after.get(path)
    return old is not None and new is not None and str(old).casefold() != str(new).casefold()


def _of_groups(
    changes: Sequence[Change], group_sizes: Mapping[str, int], small: int, is_first_load: bool
) -> Iterator[Trip]:
    sizes = dict(group_sizes)
    gains: dict[str, list[Change]] = {}
    losses: dict[str, list[Change]] = {}
    for change in (change for change in changes if change.kind == GROUPS):
        if change.op is Op.ADOPT:
            sizes[change.key] = sizes.get(change.old_key, 0) + len(change.members)
        elif change.op is Op.ADD_MEMBER and not is_first_load:
            gains.setdefault(change.key, []).append(change)
        elif members_lost(change):
            losses.setdefault(change.key, []).append(change)
    for group, some in gains.items():
        size = sizes.get(group, 0)
        if len(some) > (limit := max(small, size // 2)):
            reason = f"the group {some[0].name} has {size:,} and would gain {len(some):,} members"
            yield Trip(f"{reason}; the limit is {limit:,}", [change.subject for change in some])
    gone = {change.key for change in changes if change.kind == USERS and change.left}
    for group, some in losses.items():
        lost, is_deleted = [user for change in some for user in members_lost(change)], some[0].op is Op.DELETE
        size = max(sizes.get(group, 0), len(lost))
        if len(lost) > (limit := small if is_deleted else max(small, size // 2)):
            how = "be deleted with its" if is_deleted else f"lose {len(lost):,} of its"
            subjects = [change.subject for change in some if change.member not in gone]
            # If the team itself has dropped out of the export, its accounts are in doubt as well.
            if len(leavers := gone.intersection(lost)) * 2 > len(lost):
                subjects += [(USERS, user, "") for user in leavers]
            yield Trip(f"the group {some[0].name} would {how} {size:,} members; the limit is {limit:,}", subjects, True)


def _of_grants(changes: Sequence[Change], plan: Plan, small: int, first_load: Collection[str]) -> Iterator[Trip]:
    """Those who have an app or a role are held to the limits of a group."""
    alike: dict[tuple[Op, str], list[Change]] = {}
    for change in changes:
        is_gain = (
            change.op is Op.GRANT and USERS not in first_load and GrantKey.parse(change.key).kind not in first_load
        )
        if is_gain or change.op is Op.REVOKE:
            alike.setdefault((change.op, what_is_granted(Grantable.of(change.before or change.after))), []).append(
                change
            )
    gone = {(USERS, change.key) for change in changes if change.kind == USERS and change.left} if alike else set()
    for (op, what), some in alike.items():
        people, size = sum(people_reached(plan, change) for change in some), plan.grant_sizes.get(what, 0)
        if people <= (limit := max(small, size // 2)):
            continue
        subjects = [change.subject for change in some if change.holder not in gone]
        leavers = gone.intersection(change.holder for change in some)
        if len(leavers) * 2 > people:
            subjects += [(USERS, key, "") for _, key in leavers]
        how = f"granted to {people:,} more" if op is Op.GRANT else f"taken from {people:,} of them"
        reason = f"{size:,} people have {some[0].name}, and it would be {how}; the limit is {limit:,}"
        yield Trip(reason, subjects, op is Op.REVOKE)


def _of_the_day(losses: Sequence[Loss], guard: GuardSettings, past: Past) -> Iterator[Trip]:
    for loss in losses:
        now = [subject for subject in loss.subjects if subject not in past.tried]
        earlier = [run[loss.name] for run in past.losses if loss.name in run]
        if not now or not earlier or passed_limit(len(loss.subjects), loss.managed, guard):
            continue
        before = sum(number for number, _ in earlier)
        managed = max(loss.managed, *(of for _, of in earlier))
        if limit := passed_limit(before + len(now), managed, guard):
            total = before + len(now)
            reason = f"{total:,} of {managed:,} {loss.what} would {loss.how} within a day, {len(now):,} of them"
            if total > managed:
                # The sum counts a resource once for each run that touched it.
                reason = f"{loss.what} would {loss.how} {total:,} times within a day, {len(now):,} times"
            yield Trip(f"{reason} in this run; the limit is {limit}", now, loss.is_removal)


def _of_older_exports(plan: Plan, past: Past) -> Iterator[Trip]:
    for file, written in (plan.exported or {}).items():
        if written < past.exported.get(file, written) - _SECONDS_OF_ONE_MOMENT:
            now, before = (
                f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M:%S}" for at in (written, past.exported[file])
            )
            yield Trip(
                f"the export of {file} is from {now} UTC, older than the last one that was read, from {before}", None
            )
