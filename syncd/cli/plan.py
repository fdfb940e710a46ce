"""`syncd plan`, and the file that it saves."""

import os
import secrets
from functools import partial
from pathlib import Path

from syncd.cli.session import Session
from syncd.cli.terminal import complain, say
from syncd.commands.plan import plan_job
from syncd.core.errors import ConfigError, SyncdError
from syncd.core.plan import Plan
from syncd.state.planfile import FORMAT, dump_plans


def plan(session: Session, jobs: list[str] | None, out: Path | None) -> int:
    names = session.config.job_names(jobs)
    feeds = session.feeds(names)
    works = {name: partial(plan_job, session.config, name, feeds=feeds) for name in names}
    reports = session.each(works, session.printer.planned)
    if out and any(report.failure for report in reports):
        complain(f"{out} was not written, since a job could not be planned.")
    elif out:
        _save([report.plan for report in reports if report.plan], out)
        say(f"Saved. To do exactly this: {session.printer.command('apply', out)}", to=session.aside)
    return session.finish(reports)


def _is_plan(path: Path) -> bool:
    with path.open("rb") as file:
        return f'"{FORMAT}"'.encode() in file.read(200)


def _save(plans: list[Plan], path: Path) -> None:
    """A plan holds personal data, so it is for its owner's eyes."""
    try:
        if path.is_file() and path.stat().st_size and not _is_plan(path):
            raise ConfigError(f"{path} exists and is not a saved plan. Give --out another file.")
        with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(dump_plans(plans, secrets.token_hex(16)))
    except OSError as error:
        raise SyncdError(f"cannot write {path}: {error.strerror}. Give --out a file that syncd may write.") from None
