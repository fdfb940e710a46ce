"""`reconcile --disable-unmanaged`: disables the accounts that belong to no job."""

import orjson

from syncd.commands.apply import StalePlan, verify_current
from syncd.commands.plan import show_plan
from syncd.core.errors import ConfigError, SyncdError
from syncd.core.plan import Kind, Plan
from syncd.core.records import USERS
from syncd.engine.gathering import with_target
from syncd.engine.job import Control, Job, open_job
from syncd.engine.prepare import facts_in_full
from syncd.engine.recover import settle_first
from syncd.engine.report import Report, reporting
from syncd.engine.run import recorded
from syncd.engine.triggers import UNMANAGED
from syncd.planning.policy import policy_of
from syncd.planning.unowned import disabling
from syncd.settings.config import Config


def one_for_each_target(config: Config, names: list[str]) -> list[str]:
    """A job that only adds to accounts cannot say which belong to nobody."""
    jobs = config.file.jobs
    makers = [name for name in names if (users := jobs[name].users) and users.create]
    if not makers:
        raise ConfigError("none of these jobs creates accounts, so syncd cannot tell which accounts are unmanaged.")
    return list({jobs[name].target: name for name in reversed(makers)}.values())[::-1]


def plan_disabling(config: Config, name: str, control: Control) -> Report:
    with reporting(name) as report, open_job(config, name, control, create=False) as job:
        settle_first(job)
        row = job.store.job(name)
        if not job.links.count(USERS):
            raise SyncdError(
                f"job '{name}' has no accounts yet, so every account would count as unmanaged. Run it first."
            )
        owned, protected, kinds = set[str](), set[str](), dict[str, dict[str, Kind]]()
        for other in (other for other, settings in config.file.jobs.items() if settings.users):
            with open_job(config, other, control, create=False) as neighbour:
                if neighbour.target.address != job.target.address:
                    continue
                kinds[other] = _add_accounts_of(neighbour, owned)
            protected.update(policy_of(config.file.jobs[other], USERS).protect)
        accounts = job.target.resources(kinds[name][USERS].shape_with(["userName", "active"]))
        changes = sorted(disabling(accounts, owned, protected), key=lambda change: change.name)
        show_plan(
            job, report, Plan(name, row.address, row.revision, orjson.loads(row.keys), kinds[name], tuple(changes))
        )
        if changes:
            report.notices.append("If this list has an admin's account, or syncd's own, add it to `protect` first.")
    return report


def _add_accounts_of(job: Job, ids: set[str]) -> dict[str, Kind]:
    """Those that it has, and those that it may adopt, as after a restored backup. Gives its kinds."""
    facts = with_target(job, facts_in_full(job), {})
    users = facts.kinds[USERS]
    for fault in users.mapped.faults:
        if fault.key not in users.links:
            words = fault.message or f"the record with the key {fault.key} is in doubt."
            raise SyncdError(f"job '{job.name}' cannot tell who owns one of the accounts. Fix this first: {words}")
    ids.update(job.links.ids(USERS).values(), (account.id for account in users.found))
    return {name: one.kind for name, one in facts.kinds.items()}


def disable_unmanaged(config: Config, plan: Plan, control: Control) -> Report:
    with reporting(plan.job) as report, open_job(config, plan.job, control) as job, job.store.lock(job.name):
        verify_current(job, plan)
        if claimed := job.links.claims(USERS, (change.id for change in plan.changes), job.neighbours):
            raise StalePlan(f"job '{next(iter(claimed.values()))[0].job}' has adopted one of these accounts since")
        with recorded(job, report, UNMANAGED) as executor:
            executor.execute(plan, {})
        if report.counts:
            report.notices.append(f"`syncd undo {report.run}` enables them again.")
    return report
