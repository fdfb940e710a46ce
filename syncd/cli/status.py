"""Prints `syncd status`."""

import time
from pathlib import Path

from syncd.cli.config_file import open_config
from syncd.cli.json_output import Json, block_json, problem_json, run_json
from syncd.cli.printer import Printer
from syncd.cli.terminal import Part, print_json, say, status_word
from syncd.commands.status import JobStatus, job_status
from syncd.commands.wording import (
    NAMES_LISTED,
    about_backlog,
    block_story,
    cannot_see,
    iso,
    keeping_access,
    local,
    outcome,
    relative,
    several,
    trouble,
    watch_standing,
)
from syncd.state.outbox import backlogs
from syncd.state.store import open_store
from syncd.state.watches import DROPPED, STOPPED, Watch

_PROBLEMS_SHOWN = 20
_SECONDS_UNTIL_LATE = 60


def show_status(path: Path | None, jobs: list[str] | None, json: bool) -> None:
    config = open_config(path)
    with open_store(config.state, create=False) as store:
        statuses = [job_status(config, store, name) for name in config.job_names(jobs)]
        blocks, undelivered = store.blocks.in_force(), backlogs(store.database, config.file.alerts.marks)
    if json:
        alerts = [backlog._asdict() | {"since": iso(backlog.since)} for backlog in undelivered]
        print_json({"jobs": list(map(_json, statuses)), "blocks": list(map(block_json, blocks)), "undelivered": alerts})
        return
    for status in statuses:
        _show(status, Printer(None, ["-c", str(path)] if path else []))
    for block in blocks:
        say(("blocked: ", "bold"), block_story(block))
    for backlog in undelivered:
        say(("alerts: ", "bold"), (about_backlog(backlog), "red"))


def _row(label: str, *parts: Part) -> None:
    say((f"  {label:<13}", "dim"), *parts)


def _when(moment: float) -> str:
    return f"{local(moment)} ({relative(moment)})"


def _show(status: JobStatus, printer: Printer) -> None:
    row, last = status.row, status.last
    marks = f"{', drifted' if row.drift else ''}{', paused' if row.paused else ''}"
    say((f"{row.name}: ", "bold"), status_word(status.word), (marks, "yellow"))
    if status.overdue:
        _row("overdue", (status.overdue, "red"))
    if status.running:
        _row("running", f"run {status.running.id} on {status.running.host}, since {_when(status.running.started_at)}")
    if last:
        ended = _when(last.finished_at or last.started_at)
        _row("last run", f"{last.id}, {ended}: ", status_word(last.status), f": {outcome(last)}")
        if last.status == "failed":
            _row("", (last.message, "red"))
        if last.status != "ok":
            _row("last success", _when(row.success_at) if row.success_at else "never")
    _row("next run", _next_run(status, printer))
    _show_watches(status.watches)
    if status.held:
        _row("held", f"run {status.held.id}: {status.held.message}.")
        review, release = printer.command("show", status.held.id), printer.command("apply", status.held.id)
        _row("", f"`{review}` shows it; `{release}` releases it.")
    if names := keeping_access(status.waiting, NAMES_LISTED):
        _row("waiting", (names, "red"))
    if status.reconcile_failure:
        _row("reconcile", (f"failed: {status.reconcile_failure}", "red"))
        again = printer.command("reconcile", row.name) + " --repair" * status.repairs
        _row("", f"`{again}` tries it again now.")
    if row.drift:
        _row("drift", f"{row.drift:,} unrepaired; `{printer.command('reconcile', row.name)}` shows them")
    _show_problems(status)
    for notice in status.notices:
        _row("note", (notice, "cyan"))


def _show_problems(status: JobStatus) -> None:
    for one in status.unblocked:
        _row("blocked", (trouble(one), "red"))
    for problem in status.problems[:_PROBLEMS_SHOWN]:
        since = f"  (since {local(problem.since)}, in {several(problem.failures, 'run')})"
        _row("failing", (trouble(problem.problem), "red" if problem.removal else ""), (since, "dim"))
    if more := len(status.problems[_PROBLEMS_SHOWN:]):
        _row("", f"... and {more:,} more; --json lists all")
    if names := keeping_access([row.problem for row in status.problems[_PROBLEMS_SHOWN:]], NAMES_LISTED):
        _row("", (names, "red"))


def _show_watches(watches: list[Watch]) -> None:
    for watch in watches:
        _row("watch", (watch_standing(watch), "red" if watch.status in (DROPPED, STOPPED) else ""))
        if watch.blind_spots:
            _row("", (cannot_see(watch.blind_spots), "dim"))


def _next_run(status: JobStatus, printer: Printer) -> str:
    row = status.row
    if row.paused:
        return f"none: paused by {row.paused}. `{printer.command('resume', row.name)}` restarts it."
    if not status.schedule:
        return "none: the job has no schedule"
    if row.next_run_at is None:
        return f"{status.schedule}, once `syncd daemon` runs"
    if row.next_run_at < time.time() and status.running:
        return f"as soon as this one ends; {status.schedule}"
    if row.next_run_at < time.time() - _SECONDS_UNTIL_LATE:
        return f"was due at {_when(row.next_run_at)}. Is the daemon running?"
    return f"{_when(row.next_run_at)}; {status.schedule}"


def _json(status: JobStatus) -> Json:
    row = status.row
    return {
        "job": row.name,
        "status": status.word,
        "overdue": status.overdue,
        "reconcile_failure": status.reconcile_failure,
        "paused": row.paused is not None,
        "schedule": status.schedule,
        "last_run": run_json(status.last),
        "running": run_json(status.running),
        "held": run_json(status.held),
        "last_success": iso(row.success_at),
        "next_run": None if row.paused else iso(row.next_run_at),
        "next_reconcile": iso(row.next_reconcile_at),
        "drift": row.drift,
        "waiting": [problem_json(problem) for problem in (*status.waiting, *status.unblocked)],
        "notices": status.notices,
        "watches": [watch._asdict() | {"since": iso(watch.since)} for watch in status.watches],
        "failing": [
            problem_json(p.problem) | {"since": iso(p.since), "failures": p.failures, "retry": iso(p.retry_at)}
            for p in status.problems
        ],
    }
