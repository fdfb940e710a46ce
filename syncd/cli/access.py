"""Prints `syncd access`."""

import time
from collections.abc import Sequence
from pathlib import Path

from syncd.cli.config_file import open_config
from syncd.cli.terminal import complain, print_csv, print_json, say
from syncd.commands.access import Access, about_early_moment, access_as_csv, access_report
from syncd.commands.people import about_missing_jobs
from syncd.commands.wording import about_drift, local, several
from syncd.state.store import open_store

_WIDEST_COLUMN = 40


def access(path: Path | None, jobs: list[str] | None, moment: float | None, form: str) -> None:
    config = open_config(path)
    names = config.job_names(jobs)
    with open_store(config.state, create=False) as store, store.one_moment():
        report = access_report(config, store, names, moment)
        rows, warnings = list(map(store.job, names)), about_missing_jobs(config, store)
        warnings += about_early_moment(store, names, moment)
    if form == "csv":
        print_csv(access_as_csv(report))
    elif form == "json":
        for one in report:
            print_json(one._asdict())
    else:
        as_of = time.time() if moment is None else min(moment, time.time())
        for row in rows:
            _table(row.name, [one for one in report if one.job == row.name], as_of, row.read_back_at)
    for warning in (*warnings, *(about_drift(row.name, row.drift) for row in rows if row.drift)):
        complain(warning, "warning")


def _table(job: str, accounts: Sequence[Access], moment: float, read_at: float | None) -> None:
    active = sum(one.active for one in accounts)
    say((f"{job}: ", "bold"), f"{several(len(accounts), 'account')}, {active:,} active, as of {local(moment)}")
    names = min(_WIDEST_COLUMN, max([len("account"), *(len(one.name) for one in accounts)]))
    keys = min(_WIDEST_COLUMN, max([len("key"), *(len(one.key) for one in accounts)]))
    if accounts:
        say((f"  {'account':<{names}}  {'key':<{keys}}  {'state':<8}  groups; roles", "dim"))
    for one in accounts:
        state = ("active  ", "green") if one.active else ("disabled", "red")
        roles = f"; {', '.join(one.roles)}" if one.roles else ""
        say(f"  {one.name:<{names}}  {one.key:<{keys}}  ", state, f"  {', '.join(one.groups) or '-'}{roles}")
    when = f"was last read back on {local(read_at)}" if read_at else "has never been read back"
    say((f"  This is what syncd has written. The target {when}. To read it now, run `syncd reconcile {job}`.", "dim"))
