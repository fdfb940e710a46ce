"""`syncd run`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial

from syncd.cli.session import Session
from syncd.commands.run import run_job
from syncd.commands.timekeeping import note_timer
from syncd.core.errors import SyncdError, UnknownKey
from syncd.engine.job import Control
from syncd.engine.report import Report
from syncd.engine.triggers import MANUAL, SCHEDULE
from syncd.settings.config import Config


def run(session: Session, jobs: list[str] | None, only: str | None, scheduled: bool) -> int:
    config, trigger = session.config, SCHEDULE if scheduled else MANUAL
    names = config.job_names(jobs)
    feeds = session.feeds(names)
    lacking_the_key: list[SyncdError] = []

    def work(name: str, control: Control) -> Report:
        if scheduled and only is None:
            note_timer(config, name)
        report = run_job(config, name, control, trigger, only, feeds)
        # Of several jobs, one that has the key is enough.
        if isinstance(report.failure, UnknownKey) and len(names) > 1:
            lacking_the_key.append(report.failure)
            report.failure = None
        tell(report)
        return report

    with _announcing(config) if scheduled else nullcontext(lambda report: None) as tell:
        reports = session.each({name: partial(work, name) for name in names}, session.printer.carried_out)
    if len(lacking_the_key) == len(names):
        raise lacking_the_key[0]
    return session.finish(reports)


@contextmanager
def _announcing(config: Config) -> Iterator[Callable[[Report], None]]:
    from syncd.service.alerts import Announcer
    from syncd.service.overseer import Overseer

    announcer = Announcer()
    overseer = Overseer(lambda: config, announcer)
    try:
        yield partial(announcer.tell, config)
    finally:
        overseer.finish()
