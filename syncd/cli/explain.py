"""Prints `syncd explain`."""

from pathlib import Path

from syncd.cli.config_file import open_config
from syncd.cli.json_output import Json, change_json, entry_json
from syncd.cli.log import entry_line
from syncd.cli.logger import start_logging
from syncd.cli.printer import Printer
from syncd.cli.terminal import complain, print_json, progress_bar, say
from syncd.commands.explain import Explanation, GroupLine, explain
from syncd.commands.wording import iso, local
from syncd.core.masking import MASK, scrub
from syncd.core.paths import MANAGER, holds
from syncd.core.words import short_path, shown
from syncd.engine.job import Control
from syncd.engine.manager_names import with_names


def show_explanation(path: Path | None, job: str, who: str, json: bool) -> int:
    start_logging(silent=True)
    config = open_config(path)
    with progress_bar() as show:
        told = explain(config, config.job_names([job])[0], who, Control(progress=show))
    if json:
        print_json(_json(told))
    else:
        say((told.name, "bold"), f" (key {told.key}) {told.access}.")
        for section in (_source, _values, _groups, _grants, _next, _history):
            section(told)
    for failure in told.failures:
        complain(failure)
    return 1 if told.failures else 0


def _heading(title: str, text: str = "") -> None:
    say()
    say((f"{title:<9}", "bold"), text)


def _source(told: Explanation) -> None:
    _heading("Source", f"{len(told.rows)} rows" if told.rows[1:] else told.origin or "")
    for row in told.rows:
        if told.rows[1:]:
            standing = {True: "in scope", False: "out of scope", None: "cannot be read"}[row.in_scope]
            say(f"  {row.origin}", (f"  ({standing}{'; it gives the values' if row.gives_values else ''})", "dim"))
        width, indent = max(map(len, row.fields), default=0), "    " if told.rows[1:] else "  "
        for name, values in row.fields.items():
            text = shown(values[0] if len(values) == 1 else values)
            say(f"{indent}{name:<{width}}  ", text if values else ("(empty)", "dim"))
    say("  ", (told.scope, "green" if told.in_scope else "yellow"))
    for problem in told.problems:
        say(("  ! ", "red"), problem)


def _account(told: Explanation) -> str:
    if told.account:
        return f"id {told.account.id}"
    if not told.target_read:
        return "not read"
    if told.link:
        return f"its account, {told.link.id}, was deleted there; `syncd reconcile --repair` makes it again"
    return "no account"


def _values(told: Explanation) -> None:
    account = told.account.values if told.account else {}
    text = _account(told)
    if told.link and told.link.left_at:
        text += f"; a leaver since {local(told.link.left_at)}"
    _heading("Target", text)
    paths = [*(told.mapped or account)]
    width = max((len(short_path(path)) for path in paths), default=0)
    for path in paths:
        value, template = (told.mapped or account)[path], told.templates.get(path)
        differs = told.account and value != MASK and not holds(path, value, account.get(path))
        if path == MANAGER:
            # The source names a manager in its own way, and the target by an id.
            differs = told.account and any(MANAGER in change.after for change in told.changes)
        there = f"  but the target has {shown(account.get(path)) or 'none'}" if differs else ""
        origin = f"  <- {template}" if isinstance(template, str) and "{" in template else ""
        say(f"  {short_path(path):<{width}}  ", shown(value) or ("(none)", "dim"), (there, "yellow"), (origin, "dim"))


def _groups(told: Explanation) -> None:
    if told.groups:
        _heading("Groups")
    width = max((len(line.name) for line in told.groups), default=0)
    for line in sorted(told.groups):
        say(f"  {line.name:<{width}}  ", _reason(line), (_presence(line), "dim" if line.on_target else "yellow"))


def _reason(line: GroupLine) -> str:
    if not line.in_source:
        return "added by syncd, and not in the source now"
    return f"through {' > '.join(line.via)}" if line.via else "direct member"


def _presence(line: GroupLine) -> str:
    if not line.synced:
        return "; the job does not sync this group"
    return {True: "; a member on the target", False: "; not a member on the target", None: ""}[line.on_target]


def _grants(told: Explanation) -> None:
    if told.grants:
        _heading("Grants")
    for line in told.grants:
        whose = f"through the group {line.group}" if line.group else "their own"
        state = "granted" if line.granted else "not granted"
        say(f"  {line.name}  ", (f"{whose}; {state}{f'; {line.reason}' if line.reason else ''}", "dim"))


def _next(told: Explanation) -> None:
    if told.failures:
        _heading("Next run", "unknown")
    else:
        _heading("Next run", "" if told.changes else "no change")
    if told.verdict:
        say(f"  Verdict: {told.verdict.standing}; {told.verdict.reason.words}.")
    changed_groups = {change.key for change in told.changes if change.member}
    for line in told.groups:
        if line.reason and line.key not in changed_groups:
            say(f"  No write for {line.name}: {line.reason}.")
    for change in told.changes:
        Printer(None).change(with_names(change, told.managers), details=bool(change.id))
    if told.held:
        say(("  The guard would hold that run: ", "yellow"), "; ".join(told.held), ".")
    if told.paused:
        say((f"  The schedule is paused, by {told.paused}.", "yellow"))


def _history(told: Explanation) -> None:
    _heading("History", "" if told.history else "no writes")
    for entry in told.history:
        say("  ", *entry_line(entry))


def _json(told: Explanation) -> Json:
    return {
        "job": told.job,
        "key": told.key,
        "name": told.name,
        "source": told.origin and {"origin": told.origin, "fields": told.fields},
        "rows": [row._asdict() for row in told.rows],
        "in_scope": told.in_scope,
        "scope": told.scope,
        "verdict": told.verdict and told.verdict.standing,
        "reason": told.verdict and told.verdict.reason.words,
        "mapped": told.mapped,
        "groups": [line._asdict() for line in told.groups],
        "grants": [line._asdict() for line in told.grants],
        "state": told.link and {"id": told.link.id, "values": told.link.values, "left": iso(told.link.left_at)},
        "target": told.account and told.account._asdict(),
        "changes": [change_json(change) for change in told.changes],
        "held": told.held,
        "paused": told.paused,
        "errors": [{"key": told.key, "message": scrub(text)} for text in told.failures + told.problems],
        "history": [entry_json(entry) for entry in told.history],
    }
