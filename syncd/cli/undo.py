"""`syncd undo`, and its question."""

from functools import partial

from syncd.cli.session import Session
from syncd.cli.stopping import stoppable
from syncd.cli.terminal import agreed
from syncd.commands.undo import carry_out_undo, plan_undo
from syncd.core.errors import SyncdError


def undo(session: Session, run: int, yes: bool, delete: bool) -> int:
    with stoppable(session.stop) as control:
        planned = plan_undo(session.config, run, delete, control)
    report = planned.report
    if report.failure:
        return session.refuse(report.failure, report.job)
    if not yes:
        session.aside_printer.planned(report)
        pause = f", and pause job '{report.job}'" if planned.pauses else ""
        if not agreed(f"Undo run {run} as shown{pause}?"):
            return session.refuse(SyncdError("nothing was undone. Answer yes, or give --yes."), report.job)
    works = {report.job: partial(carry_out_undo, session.config, planned)}
    return session.finish(session.each(works, session.printer.carried_out))
