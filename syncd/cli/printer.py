"""Prints what `plan`, `run`, `apply`, `undo` and `reconcile` report."""

import shlex
from collections.abc import Iterator, Sequence
from typing import TextIO, TypeVar

from syncd.cli.terminal import say, status_word
from syncd.commands.wording import (
    NAMES_LISTED,
    headline,
    keeping_access,
    lines,
    place,
    remark,
    summary,
    tone,
    trouble,
    waiting_summary,
)
from syncd.core.plan import Change, Plan, Problem
from syncd.core.words import short_path, shown
from syncd.core.writes import Op
from syncd.engine.manager_names import ManagerNames, with_name, with_names
from syncd.engine.report import Drift, Report

Item = TypeVar("Item")
_TONES = {"-": "red", "+": "green", "~": "yellow"}
_ALIKE_SHOWN = 10


class Printer:
    def __init__(self, limit: int | None, config_flag: Sequence[str] = (), to: TextIO | None = None) -> None:
        """`limit` cuts each list short."""
        self._limit = limit
        self._config_flag = config_flag
        self._to = to

    def command(self, *words: object) -> str:
        return shlex.join(["syncd", *map(str, words), *self._config_flag])

    def _cut(self, items: Sequence[Item], limit: int | None, where: str = "--verbose shows all") -> Iterator[Item]:
        yield from items[:limit]
        if limit is not None and items[limit:]:
            say((f"  ... and {len(items) - limit:,} more; {where}", "dim"), to=self._to)

    def change(self, change: Change, details: bool = True) -> None:
        mark, note = tone(change), remark(change)
        say((f"  {mark} {headline(change)}", _TONES[mark]), (f"  ({note})" if note else "", "dim"), to=self._to)
        found = lines(change) if details else []
        width = max((len(line.path) for line in found), default=0)
        for path, before, after, access in found:
            old = [(f"{before or '(none)'} -> ", "dim")] if change.id else []
            colour = {"-": "red", "+": "green"}.get(access, "" if after else "dim")
            say(f"      {path:<{width}}  ", *old, (after or "(none)", colour), to=self._to)

    def _changes(self, changes: Sequence[Change], managers: ManagerNames) -> None:
        for change in self._cut(sorted(changes, key=_most_telling_first), self._limit):
            self.change(with_names(change, managers))

    def held_plan(self, plan: Plan, waiting: Sequence[Problem], managers: ManagerNames) -> None:
        say(("  Held, and not written:", "yellow"), to=self._to)
        self._changes(plan.changes, managers)
        for note in self._cut([note for note in plan.notes if note.starts_grace], self._limit):
            say((f"  - start the grace period of {note.name}", "red"), (f"  (key {note.key})", "dim"), to=self._to)
        self._names(waiting)

    def _names(self, problems: Sequence[Problem]) -> None:
        if names := keeping_access(problems, self._limit and NAMES_LISTED):
            say(("  ! ", "red"), names, to=self._to)

    def planned(self, report: Report) -> None:
        if report.plan:
            say((report.job, "bold"), (f" -> {report.plan.address}", "dim"), to=self._to)
            self._changes(report.plan.changes, report.managers)
        self._remarks(report)
        if report.held:
            say(("  The guard would hold this run: ", "yellow"), "; ".join(report.held), ".", to=self._to)
        if not report.failure:
            say((f"{report.job}: ", "bold"), summary(report.all_counts, report.by_kind, done=False), to=self._to)

    def carried_out(self, report: Report) -> None:
        made = sum(number for name, number in report.counts.items() if name != "unchanged")
        for change in report.done[: self._limit]:
            self.change(with_names(change, report.managers), details=bool(change.id))
        if more := made - len(report.done[: self._limit]):
            say(
                (f"  ... and {more:,} more; `{self.command('log', '--run', report.run)}` shows all", "dim"), to=self._to
            )
        if report.held and report.plan:
            self.held_plan(report.plan, report.waiting, report.managers)
        else:
            self._names(report.waiting)
        self._remarks(report)
        if report.run:
            counts = summary(report.all_counts, report.by_kind) if made or not report.failure else "nothing written"
            if report.held and report.plan:
                waiting = waiting_summary(report.plan)
                counts = f"{counts}; waiting: {waiting}" if made else f"nothing written; {waiting}"
            word = status_word("stopped" if report.stopped else report.status)
            say((f"{report.job}: ", "bold"), f"run {report.run} ", word, f": {counts}", to=self._to)
        if report.held:
            say("  Why: ", "; ".join(report.held), ".", to=self._to)
            say("  To see all that it would do: ", (self.command("show", report.run), "bold"), to=self._to)
            apply = (self.command("apply", report.run), "bold")
            say("  If the source is wrong, fix it and run again. If these changes are right: ", apply, to=self._to)

    def reconciled(self, report: Report) -> None:
        drift = report.drift or []
        ours = [one for one in drift if one.kind != "unmanaged"]
        for one in self._cut(ours, self._limit):
            expected, actual = (with_name(values or {}, report.managers) for values in (one.expected, one.actual))
            self._drift(one._replace(expected=expected, actual=actual))
        for one in self._cut(drift[len(ours) :], self._limit and _ALIKE_SHOWN):
            self._drift(one)
        if report.run or not report.failure:
            counts = [
                f"{sum(one.kind == kind for one in drift):,} {kind}" for kind in ("changed", "missing", "unmanaged")
            ]
            say((f"{report.job}: ", "bold"), ", ".join(counts) if drift else "no drift", to=self._to)
        if report.audit and any(report.audit.values()):
            results = ", ".join(f"{number:,} {result}" for result, number in report.audit.items())
            say(f"  Writes in the audit trail: {results}", to=self._to)
        self.carried_out(report)
        if report.unrepaired and not report.run:
            say("  To restore it: ", (self.command("reconcile", report.job, "--repair"), "bold"), to=self._to)

    def _drift(self, drift: Drift) -> None:
        colour = "dim" if drift.kind == "unmanaged" else "yellow"
        if drift.leaver_enabled:
            colour = "red"
        by = (f"  (last changed by {drift.by} at {drift.at})" if drift.by else "", "dim")
        say((f"  {drift.kind:<9} ", colour), place(drift), by, to=self._to)
        for path, expected in (drift.expected or {}).items():
            actual = shown((drift.actual or {})[path]) or "(none)"
            say(f"      {short_path(path)} is {actual}, not {shown(expected) or '(none)'}", to=self._to)

    def _remarks(self, report: Report) -> None:
        for problem in self._cut(report.problems, self._limit and _ALIKE_SHOWN):
            say(("  ! ", "red"), trouble(problem), to=self._to)
        if self._limit:
            self._names(report.problems[_ALIKE_SHOWN:])
        for notice in report.notices:
            say((f"  note: {notice}", "cyan"), to=self._to)


def _most_telling_first(change: Change) -> tuple[bool, ...]:
    """A terminal shows only the start of a long plan. Among adoptions, a create may be someone's second account."""
    return not change.removes_access, not change.enables, change.op is not Op.CREATE
