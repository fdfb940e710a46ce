"""Prints `syncd show`."""

from pathlib import Path

from syncd.cli.config_file import open_config
from syncd.cli.json_output import Json, change_json, entry_json, problem_json, run_json
from syncd.cli.printer import Printer
from syncd.cli.terminal import print_json, say, status_word
from syncd.commands.show import ShownRun, show_run
from syncd.commands.wording import local, outcome, waiting_summary
from syncd.core.plan import Problem
from syncd.engine.manager_names import ManagerNames, manager_names, with_names
from syncd.state.journal import MADE, Search, change_of
from syncd.state.store import open_store
from syncd.state.tables import EntryRow


def show(path: Path | None, number: int, json: bool) -> None:
    with open_store(open_config(path).state, create=False) as store, store.one_moment():
        shown = show_run(store, number)
        entries = list(store.journal.entries(Search(run=number)))
        changes = [*map(change_of, entries), *(shown.plan.changes if shown.plan else ())]
        managers = manager_names(store.links(shown.run.job), changes)
    if json:
        print_json({"jobs": [_json(shown, entries)]})
    else:
        _print(shown, entries, managers, Printer(None, ["-c", str(path)] if path else []))


def _print(shown: ShownRun, entries: list[EntryRow], managers: ManagerNames, printer: Printer) -> None:
    run = shown.run
    say((run.job, "bold"), (f" -> {run.address}, {local(run.started_at)} ({run.trigger})", "dim"))
    for entry in entries:
        printer.change(with_names(change_of(entry), managers))
        if entry.status != "ok":
            say("      ", status_word(entry.status), f": {entry.message}" if entry.message else "")
    waiting = ""
    if shown.plan:
        printer.held_plan(shown.plan, shown.held.waiting, managers)
        waiting = f"; waiting: {waiting_summary(shown.plan)}"
    say((f"{run.job}: ", "bold"), f"run {run.id} ", status_word(run.status), f": {outcome(run)}{waiting}")
    for line in filter(None, (run.message and f"Why: {run.message.rstrip('.')}.", shown.remark)):
        say(f"  {line}")
    if shown.plan and not shown.remark:
        apply = (printer.command("apply", run.id), "bold")
        say("  If the source is wrong, fix it and run again. If these changes are right: ", apply)


def _json(shown: ShownRun, entries: list[EntryRow]) -> Json:
    run, made = shown.run, (change_of(entry) for entry in entries if entry.status in MADE)
    errors = [Problem("", None, run.message)] if run.status == "failed" else []
    errors += shown.plan.problems if shown.plan else ()
    for entry in (entry for entry in entries if entry.status != "ok"):
        label, message = change_of(entry).label, entry.message or entry.status
        errors.append(Problem(entry.kind, entry.key, message, label, entry.member or "", entry.ecid))
    return {"job": run.job, **(run_json(run) or {})} | {
        "errors": [problem_json(problem) for problem in errors],
        "held": shown.held.reasons,
        "waiting": [problem_json(problem) for problem in shown.held.waiting],
        "notices": [shown.remark] if shown.remark else [],
        "changes": [change_json(change) for change in (shown.plan.changes if shown.plan else made)],
        "writes": [entry_json(entry) for entry in entries],
    }
