"""What one job had given, and to whom, at a moment: today's state with all later changes taken back."""

from collections.abc import Iterator
from dataclasses import dataclass
from heapq import merge

from syncd.core.grants import GRANTS
from syncd.core.plan import SENT_AGAIN, Change, Link, is_unowned
from syncd.core.records import GROUPS, USERS
from syncd.core.writes import Op
from syncd.state import adjustments
from syncd.state.adjustments import Image
from syncd.state.journal import FORGOTTEN
from syncd.state.store import Store

_NAME_PATHS = {USERS: "userName", GROUPS: "displayName"}


@dataclass
class Holdings:
    links: dict[str, dict[str, Link]]
    """By kind and key."""
    members: dict[str, set[str]]


def holdings_at(store: Store, job: str, moment: float | None) -> Holdings:
    """The caller makes sure that nothing after the moment has been pruned."""
    links = store.links(job)
    holdings = Holdings({kind: links.all(kind) for kind in (USERS, GROUPS, GRANTS)}, links.memberships())
    for _, step in _steps_back(store, job, moment) if moment is not None else ():
        if not isinstance(step, Change):
            for image in step:
                _restore(holdings, image)
        elif FORGOTTEN not in (step.key, step.member) and not is_unowned(step.key) and step.kind in holdings.links:
            _take_back(holdings, step)
    return holdings


def _steps_back(store: Store, job: str, moment: float) -> Iterator[tuple[float, Change | list[Image]]]:
    adjusted, written = adjustments.newest_first(store.database, job, moment), store.journal.made_after(job, moment)
    return merge(adjusted, written, key=lambda step: step[0], reverse=True)


def _restore(holdings: Holdings, image: Image) -> None:
    if image.member:
        _set_member(holdings, image.key, image.member, bool(image.was))
    elif image.was and image.kind in holdings.links:
        id_, name, values = image.was
        holdings.links[image.kind][image.key] = Link(id_, values, name=name)
    else:
        holdings.links.get(image.kind, {}).pop(image.key, None)


def _set_member(holdings: Holdings, group: str, user: str, is_member: bool) -> None:
    members = holdings.members.setdefault(group, set())
    (members.add if is_member else members.discard)(user)


def _take_back(holdings: Holdings, change: Change) -> None:
    links, key = holdings.links[change.kind], change.key
    if change.member:
        _set_member(holdings, key, change.member, change.op is Op.REMOVE_MEMBER)
        return
    for user in change.members:
        _set_member(holdings, key, user, change.op is Op.DELETE)
    if change.op in (Op.DELETE, Op.REVOKE):
        links.setdefault(key, Link(change.id, change.before, name=change.name))
    elif change.old_key:
        _give_back(holdings, change)
    elif change.op in (Op.CREATE, Op.GRANT, Op.ADOPT):
        # A predecessor that it replaced has been restored already.
        if key in links and (links[key].id == change.id or change.kind == GRANTS):
            del links[key]
    elif key in links:
        if change.why == SENT_AGAIN:
            change = change._replace(before=change.before | {"active": False})
        links[key] = _as_before(links[key], change)


def _give_back(holdings: Holdings, adoption: Change) -> None:
    """An adjustment has done this already, unless the journal is from before there were any."""
    links, old, new = holdings.links[adoption.kind], adoption.old_key, adoption.key
    if old in links or new not in links:
        return
    links[old] = _as_before(links.pop(new), adoption)
    if adoption.kind == GROUPS:
        holdings.members[old] = holdings.members.pop(new, set())
    for members in holdings.members.values() if adoption.kind == USERS else ():
        if new in members:
            members ^= {old, new}


def _as_before(link: Link, change: Change) -> Link:
    name = change.before.get(_NAME_PATHS.get(change.kind, "")) or link.name
    return link._replace(values=link.values | change.before, name=name)
