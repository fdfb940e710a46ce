"""What is kept of a write's result: in the link, the journal, the log and the report."""

from collections.abc import Sequence

from syncd.core.grants import GRANTS, NO_ID
from syncd.core.plan import MAY_HAVE_ENDED, UNPROVEN, Change, Kind, Problem
from syncd.core.records import USERS
from syncd.core.writes import Op, Status
from syncd.engine.delivery.results import Result
from syncd.engine.writes import Item, leaves_access
from syncd.state.links import Confirmed, Links

_JOURNAL_STATUSES = {status: status.value for status in Status} | {Status.GONE: "failed"}


def journal_status(result: Result) -> str:
    if result.is_partial:
        return "partial"
    return _JOURNAL_STATUSES[result.outcome.status]


def resource_id(item: Item, result: Result) -> str:
    resource = result.outcome.resource
    return item.change.id or (resource.id if resource else "")


def confirmed(item: Item, result: Result, kind: Kind) -> Confirmed:
    """The link holds what the target was seen to hold."""
    change = item.change
    if result.instead:
        change = change._replace(after=change.after | result.instead)
    if result.unmade:
        # Without a digest, the next run plans for it again.
        change = change._replace(digest=None)
    if result.is_partial and change.kind == GRANTS:
        return unproven(change, resource_id(item, result))
    if result.is_partial and not change.member:
        change = change._replace(name=kind.name(change.after))
        if "active" in result.unmade:
            change = change._replace(left=change.was_left)
    if change.after.get("active") and change.kind == USERS and "active" not in kind.paths:
        # The job will not hear when someone else disables the account, so it must not go on believing this.
        after = {path: value for path, value in change.after.items() if path != "active"}
        change = change._replace(after=after, owes_enable=False)
    return Confirmed(change, resource_id(item, result), result.echoes)


def forget_what_is_unsure(links: Links, change: Change, paths: Sequence[str]) -> None:
    """The write may have been made or not, so whatever is wanted there next is sent."""
    for key, link in links.load(change.kind, (change.key, change.old_key)).items():
        # The journal has the write as failed, so the past is told from this image.
        links.keep_images(change.kind, [key] if link.values.get("active", True) is not None else [])
        links.forget_values(change.kind, key, paths, owes_enable=bool(change.owes_enable or change.left))


def unproven(grant: Change, id_: str) -> Confirmed:
    """After a write that may have left the grant there, or not. The next plan looks."""
    digest = MAY_HAVE_ENDED if grant.op is Op.REVOKE else UNPROVEN
    return Confirmed(grant._replace(op=Op.GRANT, after=grant.after or grant.before, digest=digest), id_ or NO_ID)


def problem_of(change: Change, result: Result) -> Problem:
    outcome = result.outcome
    return Problem(
        change.kind,
        change.key,
        f"{change.op.value} failed: {outcome.message}",
        change.label,
        change.member,
        outcome.ecid,
        leaves_access(change, result.unmade) if result.keeps_access is None else result.keeps_access,
        change.signature,
    )


def log_line(change: Change, result: Result) -> dict[str, object]:
    outcome = result.outcome
    line: dict[str, object] = {
        "op": change.op,
        "kind": change.kind,
        "key": change.key,
        "name": change.name,
        "status": journal_status(result),
        "http_status": outcome.http_status,
        "attempts": outcome.attempts,
        "ecid": outcome.ecid,
        "rid": outcome.rid,
    }
    if outcome.request_id:
        line["request_id"] = outcome.request_id
    if change.member:
        line["member"] = change.member
    else:
        line["before"], line["after"] = change.difference()
    if outcome.message:
        line["note" if outcome.status is Status.OK else "error"] = outcome.message
    return line
