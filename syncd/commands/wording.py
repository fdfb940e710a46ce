"""Plans, counts and times in words, alike for the terminal, the status page and alerts."""

import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

import orjson

from syncd.core.blocks import Block
from syncd.core.evidence import ends_access, grants_access
from syncd.core.grants import GRANTS, holder_label
from syncd.core.paths import changed_paths
from syncd.core.plan import Change, Plan, Problem, count, count_by_kind, is_unowned
from syncd.core.records import GROUPS, USERS
from syncd.core.words import short_path, shown
from syncd.core.writes import Op
from syncd.engine.report import Drift
from syncd.state.outbox import Backlog
from syncd.state.tables import RunRow
from syncd.state.watches import DROPPED, STOPPED, Watch

_WORDS = {
    "create": ("to create", "created"),
    "adopt": ("to adopt", "adopted"),
    "update": ("to update", "updated"),
    "disable": ("to disable", "disabled"),
    "enable": ("to enable", "enabled"),
    "delete": ("to delete", "deleted"),
    "add_member": ("membership{s} to add", "membership{s} added"),
    "remove_member": ("membership{s} to remove", "membership{s} removed"),
    "grant": ("grant{s} to make", "grant{s} made"),
    "revoke": ("grant{s} to revoke", "grant{s} revoked"),
    "unchanged": ("unchanged", "unchanged"),
    "failed": ("failing", "failed"),
}
_GRANT_WORDS = {Op.GRANT: ("grant", "to"), Op.REVOKE: ("revoke", "from"), Op.ADOPT: ("adopt the grant of", "to")}
NAMES_LISTED = 500
_UNITS = ((86400, "d"), (3600, "h"), (60, "min"))


class Line(NamedTuple):
    """One attribute of a change. An empty text is no value."""

    path: str
    before: str
    after: str
    tone: str
    """As `tone` gives."""


def summary(counts: Mapping[str, int], by_kind: Mapping[str, int], done: bool = True) -> str:
    parts = [part for op in _WORDS if counts.get(op) for part in _counted(op, counts[op], by_kind, done)]
    quiet = not any(number for name, number in counts.items() if name not in ("unchanged", "failed"))
    return ", ".join(["no changes", *parts] if quiet else parts)


def _counted(op: str, number: int, by_kind: Mapping[str, int], done: bool) -> list[str]:
    """A run from before kinds were counted has only its sums."""
    words = _WORDS[op][done]
    kinds = {key.partition(" ")[2]: some for key, some in by_kind.items() if key.partition(" ")[0] == op}
    if "{s}" in words or not kinds:
        return [f"{number:,} {words.format(s='' if number == 1 else 's')}"]
    in_order = sorted(kinds, key=lambda kind: (kind != USERS, kind != GROUPS, kind))
    return [
        f"{several(kinds[kind], 'grant' if kind == GRANTS else kind.removesuffix('s'))} {words}" for kind in in_order
    ]


def outcome(run: RunRow) -> str:
    told = summary(orjson.loads(run.counts), orjson.loads(run.by_kind or "{}"))
    return "nothing written" if told.startswith("no changes") and run.status in ("held", "failed") else told


def several(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def headline(change: Change) -> str:
    if change.kind == GRANTS:
        verb, link = _GRANT_WORDS[change.op]
        return f"{verb} {change.name} {link} {holder_label((change.holder or [USERS])[0], change.member_name)}"
    if change.member:
        verb, link = ("add", "to") if change.op is Op.ADD_MEMBER else ("remove", "from")
        return f"{verb} {change.member_name or change.member} {link} {change.name or change.key}"
    noun = change.kind.removesuffix("s")
    return f"{change.op.value} {noun} {change.name}"


def remark(change: Change) -> str:
    if change.member or change.kind == GRANTS or is_unowned(change.key):
        return change.why
    remarks = [f"key {change.key}" + (f", was {change.old_key}" if change.old_key else "")]
    if change.interim:
        remarks.append("a step on the way")
    if change.ends_grace:
        remarks.append("its grace period has ended")
    elif change.why or change.left:
        remarks.append(change.why or "not in the source")
    if change.members:
        remarks.append(f"with {several(len(change.members), 'member')}")
    return "; ".join(remarks)


def tone(change: Change) -> str:
    """`-` for a loss of access, `+` for a gain, `~` for the rest."""
    if change.removes_access:
        return "-"
    return "+" if change.op in (Op.CREATE, Op.ADD_MEMBER, Op.ENABLE, Op.GRANT) else "~"


def lines(change: Change) -> list[Line]:
    # A grant's values are only the ids of what its headline names.
    before, after = ({}, {}) if change.kind == GRANTS else (change.before, change.after)
    return [
        Line(short_path(p), shown(before.get(p), p), shown(after[p], p), _tone_of(p, before.get(p), after[p], change))
        for p in changed_paths(before, after)
    ]


def _tone_of(path: str, before: object, after: object, change: Change) -> str:
    if change.id and ends_access(path, before, after):
        return "-"
    return "+" if after and (path == "active" or grants_access(path, after)) else "~"


def trouble(problem: Problem) -> str:
    who = problem.name or (f"{problem.kind.removesuffix('s')} {problem.key}" if problem.key else "")
    if problem.name and problem.key and problem.kind == USERS:
        who += f" (key {problem.key})"
    return f"{'STILL HAS ACCESS: ' if problem.removal else ''}{who}{': ' if who else ''}{problem.message}"


def keeping_access(problems: Sequence[Problem], most: int | None) -> str:
    """Many people in one line, where a line for each would bury the rest. Empty if nobody keeps access."""
    if not (names := [_keeper(problem) for problem in problems if problem.removal]):
        return ""
    more = f", and {len(names) - most:,} more; `syncd status --json` lists all" if most and names[most:] else ""
    return f"STILL HAS ACCESS ({len(names):,}): {', '.join(names[:most])}{more}"


def _keeper(problem: Problem) -> str:
    name = problem.name or str(problem.key)
    if problem.kind != USERS or not problem.member:
        return name
    return f"{name} ({'a group' if 'remove them from' in problem.message else 'an app'})"


def waiting_summary(plan: Plan) -> str:
    graces = sum(note.starts_grace for note in plan.notes)
    parts = (
        [summary(count(plan.changes), count_by_kind(plan.changes), done=False)] if plan.changes or not graces else []
    )
    return ", ".join([*parts, *([f"{several(graces, 'grace period')} to start"] if graces else [])])


def place(drift: Drift) -> str:
    if drift.resource == GRANTS:
        return f"the grant of {drift.name} to {drift.member_name}"
    what = f"{drift.resource.removesuffix('s')} {drift.name}"
    what = f"{drift.member_name} in {what}" if drift.member else what
    if drift.member and drift.kind == "changed":
        return f"{what}  WAS REMOVED, AND IS STILL THERE"
    return f"{what}  SHOULD BE DISABLED, AND IS ACTIVE" if drift.leaver_enabled else what


def iso(moment: float | None) -> str | None:
    return None if moment is None else datetime.fromtimestamp(moment, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def local(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(moment))


def relative(moment: float) -> str:
    seconds = moment - time.time()
    return f"in {span(seconds)}" if seconds > 0 else f"{span(-seconds)} ago"


def span(seconds: float) -> str:
    size, unit = next((unit for unit in _UNITS if seconds >= unit[0] * 2), (1, "s"))
    return f"{seconds / size:.0f} {unit}"


def about_backlog(backlog: Backlog) -> str:
    return (
        f"URL {backlog.url} has not taken {several(backlog.alerts, 'alert')} since {local(backlog.since)}: "
        f"{backlog.error} `syncd check --alerts` tries the URLs. After you correct one, reload the service."
    )


def about_drift(job: str, places: int) -> str:
    return (
        f"When syncd last read the target, it differed from this in {several(places, 'place')}. `syncd "
        f"reconcile {job}` shows where."
    )


def block_story(block: Block) -> str:
    ending = f" {block.ended_by} ended that on {local(block.ended_at)}." if block.ended_at else ""
    reason = f": {block.reason.rstrip('.')}" if block.reason else ""
    return f"{block.name} was blocked by {block.by} on {local(block.at)}{reason}.{ending}"


def cannot_see(blind_spots: Sequence[str]) -> str:
    return f"It cannot see: {'; '.join(blind_spots)}." if blind_spots else ""


def watch_standing(watch: Watch) -> str:
    since = f" since {local(watch.since)}" if watch.since else ""
    if watch.status == STOPPED:
        return f"{watch.source} is not watched{since}. Is the daemon running?"
    if watch.status == DROPPED:
        return f"{watch.source}, from {watch.host}: DROPPED{since}, and trying again: {watch.error}"
    return f"{watch.source}, from {watch.host}: " + (f"by {watch.method}" if watch.method else f"starting{since}")
