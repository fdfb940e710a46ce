"""`syncd reconcile`, and the question of `--disable-unmanaged`."""

from functools import partial

from syncd.cli.session import Session
from syncd.cli.terminal import agreed, complain, say
from syncd.commands.reconcile import reconcile_job
from syncd.commands.unmanaged import disable_unmanaged, one_for_each_target, plan_disabling
from syncd.commands.wording import several
from syncd.core.errors import SyncdError
from syncd.engine.report import Report


def reconcile(session: Session, jobs: list[str] | None, repair: bool, disable: bool, yes: bool) -> int:
    config = session.config
    names = config.job_names(jobs)
    disabling = one_for_each_target(config, names) if disable else []
    reconciled = names if repair or not disable else []
    works = {name: partial(reconcile_job, config, name, repair=repair) for name in reconciled}
    reports = session.each(works, session.printer.reconciled)
    reports += [_disable_unmanaged(session, name, yes) for name in disabling]
    return session.finish(reports)


def _disable_unmanaged(session: Session, name: str, yes: bool) -> Report:
    [planned] = session.each({name: partial(plan_disabling, session.config, name)}, lambda _: None)
    if not planned.plan:
        return planned
    if not planned.plan.changes:
        say((f"{name}: ", "bold"), "every active account on the target is managed or protected", to=session.aside)
        return planned
    if not yes:
        session.whole_printer.planned(planned)
        if not agreed(f"Disable {several(len(planned.plan.changes), 'account')} as shown?"):
            complain(words := "nothing was disabled. Answer yes, or give --yes.")
            return Report(name, failure=SyncdError(words))
    works = {name: partial(disable_unmanaged, session.config, planned.plan)}
    return session.each(works, session.printer.carried_out)[0]
