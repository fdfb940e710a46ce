"""`apply`: exactly a saved or held plan, or nothing."""

from collections.abc import Iterator

from syncd.core.claims import ends_with_another_job
from syncd.core.errors import SourceError, SyncdError
from syncd.core.grants import GRANTS
from syncd.core.paths import changed_paths
from syncd.core.plan import Change, Link, Plan
from syncd.core.records import GROUPS, USERS
from syncd.core.writes import Op, Outcome, Status
from syncd.engine.blocked import blocks_for
from syncd.engine.blocking import with_blocks
from syncd.engine.delivery.grants import as_seen, holdings_of
from syncd.engine.echoes import trusted_echoes
from syncd.engine.execute import Executor
from syncd.engine.holding import held_by, stored_plan
from syncd.engine.items import with_holders_ids
from syncd.engine.job import Control, Job, open_job
from syncd.engine.other_members import count_others
from syncd.engine.prepare import Secrets, facts_in_full
from syncd.engine.reading import open_reader
from syncd.engine.report import Report, reporting
from syncd.engine.run import recorded
from syncd.engine.triggers import APPLY
from syncd.engine.waiting import name_in_advance, naming_whom_it_leaves, untouched_problems
from syncd.planning.adoption import identity, probes
from syncd.planning.contradictions import contradictions
from syncd.planning.drift import differing
from syncd.planning.policy import policy_of, stake_of
from syncd.settings.config import Config
from syncd.state.locks import is_locked
from syncd.state.runs import held_plan_id
from syncd.state.store import open_store
from syncd.state.tables import RunRow


class StalePlan(SyncdError):
    def __init__(self, cause: str, advice: str = "Plan or run again.") -> None:
        super().__init__(f"the plan is stale: {cause}. Nothing was written. {advice}")


def _used_up(run: RunRow, is_alive: bool) -> SyncdError:
    if run.status == "ok":
        return SyncdError(f"this plan was applied already, by run {run.id}. `syncd show {run.id}` shows what it did.")
    if run.status == "running" and is_alive:
        return SyncdError(f"run {run.id} is applying this plan now. Wait for it to end; `syncd status` shows it.")
    how = "failed for some records" if run.status == "partial" else "was cut off before its end"
    return SyncdError(
        f"run {run.id} began to apply this plan and {how}, so the plan is NOT COMPLETE. `syncd show {run.id}` shows "
        f"what was done. `syncd run {run.job}` does the rest, or holds it for you to apply."
    )


def held_plan(config: Config, run: int) -> tuple[Plan, str]:
    with open_store(config.state, create=False) as store:
        with store.one_moment():
            row = store.runs.require(run)
            current, stored = store.runs.held_run(row.job), stored_plan(store, row.job)
        if row.status != "held":
            raise SyncdError(f"run {run} was not held, so it has no plan to apply. See `syncd status`.")
        if applied := store.runs.applied(row.job, held_plan_id(run)):
            raise _used_up(applied, is_alive=is_locked(store.database, row.job))
        if not current or not stored:
            raise StalePlan(f"a later run of '{row.job}' was not held")
        if current.plan != row.plan:
            raise StalePlan(f"run {current.id} now holds another plan for '{row.job}' (`syncd show {current.id}`)")
    return stored


def apply_plan(config: Config, plan: Plan, plan_id: str, was_held: bool, control: Control) -> Report:
    name = config.job_names([plan.job])[0]
    with reporting(name) as report, open_job(config, name, control) as job, job.store.lock(name):
        if applied := job.store.runs.applied(name, plan_id):
            raise _used_up(applied, is_alive=False)
        _verify_protected(job, plan)
        verify_current(job, plan)
        if was_held:
            _verify_with_source(job, plan, report)
        secrets, is_newest = _secrets(job, plan), not was_held and _is_newer_than_every_run(job)
        with with_blocks(job, report, first=False), recorded(job, report, APPLY, plan_id) as executor:
            carry_out(job, report, executor, plan, secrets, is_newest=is_newest)
    return report


def _is_newer_than_every_run(job: Job) -> bool:
    """For a saved plan that is not stale. Where only plans are applied, nothing else would clear an old problem."""
    last = job.store.runs.recent(job.name, 1)
    return not job.store.runs.held_run(job.name) and all(
        run.trigger == APPLY or job.store.runs.wrote(run.id) for run in last
    )


def carry_out(
    job: Job,
    report: Report,
    executor: Executor,
    plan: Plan,
    secrets: Secrets,
    is_undo: bool = False,
    is_newest: bool = False,
) -> None:
    report.problems = list(plan.problems)
    report.counts["unchanged"] = plan.unchanged
    held, tally = job.store.runs.held_run(job.name), executor.tally
    with job.store.transaction():
        name_in_advance(job, plan, held_by(job.store, held).waiting if held else (), is_undo)
        job.store.runs.release(job.name)
    with naming_whom_it_leaves(job, report, tally, plan, is_undo):
        executor.execute(plan, secrets)
    # What an undo cannot take back is its report's to tell, and no record's fault.
    doubts = () if is_undo else plan.problems
    tried = {change.subject for change in plan.changes}
    tried |= {(change.kind, change.key, user) for change in plan.changes for user in change.members}
    kept = [] if is_newest else untouched_problems(job, plan, tried, is_undo)
    job.store.runs.set_problems(job.name, [*doubts, *tally.problems, *tally.gone], kept)


def _verify_protected(job: Job, plan: Plan) -> None:
    for _, name in changes_to_the_protected(job, plan):
        raise StalePlan(f"it changes {name}, which is now under `protect`")


def changes_to_the_protected(job: Job, plan: Plan) -> Iterator[tuple[Change, str]]:
    """Each with the name that is under `protect`."""
    policies = {name: policy_of(job.settings, name) for name in job.settings.kinds}
    for change in plan.changes:
        named = [(change.kind, change.name), (change.kind, plan.kinds[change.kind].name(change.before))]
        for kind, name in (*named, (change.holder[0] if change.holder else USERS, change.member_name)):
            if kind in policies and policies[kind].protects(name):
                yield change, name
                break


def _verify_with_source(job: Job, plan: Plan, report: Report) -> None:
    """A held plan may come from an export that has been mended since. A saved one is the admin's own word."""
    try:
        facts = facts_in_full(job)
    except SourceError as error:
        if any(change.op is Op.DELETE for change in plan.changes):
            raise SourceError(
                f"{error} This plan deletes something, so syncd must read the source to confirm it first."
            ) from None
        report.notices.append(
            f"syncd could not compare the plan with the source, because the source cannot be read: {error}"
        )
        return
    blocks = blocks_for(job.store, job.config, job.name)
    if found := list(contradictions(plan, facts, job.links.ids(USERS), blocks)):
        more = f", and {len(found[1:]):,} more such changes" if found[1:] else ""
        raise StalePlan(f"the source now contradicts it: {found[0]}{more}")


def verify_current(job: Job, plan: Plan) -> None:
    if plan.address != job.target.address:
        raise StalePlan(f"it was made for {plan.address}, and the job's target is {job.target.address}")
    if plan.revision != job.store.job(job.name).revision or job.store.journal.unsettled(job.name):
        raise StalePlan(f"the state of job '{job.name}' has changed since it was made")
    job.verify_links()
    job.control.checkpoint("comparing the plan with the target")
    for cause in _altered_grants(job, plan):
        raise StalePlan(cause)
    for name, kind in plan.kinds.items():
        if name == GRANTS:
            continue
        job.target.check(kind.shape)
        # A record's second change starts from what its first leaves.
        firsts = {change.key: change for change in reversed(plan.changes) if change.kind == name and not change.member}
        for cause in _taken(job, plan, name, list(firsts.values())):
            raise StalePlan(cause)
        for cause in _claimed(job, name, list(firsts.values())):
            raise StalePlan(cause)
        for cause in _altered(job, plan, name, list(firsts.values())):
            # An ordinary run goes by the state, and would come to the same plan.
            raise StalePlan(cause, "Run `syncd reconcile --repair`, which plans from what the target holds now.")
        for cause in _shared(job, plan, list(firsts.values())) if name == GROUPS else ():
            raise StalePlan(cause)


def _taken(job: Job, plan: Plan, name: str, changes: list[Change]) -> Iterator[str]:
    kind, planned_ids = plan.kinds[name], {change.id for change in changes}
    wanted = [(probe, change) for change in changes if change.op is Op.CREATE for probe in probes(kind, change.after)]
    by_identity = {(tuple(probe), identity(probe, probe)): change for probe, change in wanted}
    found = list(job.target.find(kind.shape, [probe for probe, _ in wanted])) if wanted else []
    claimed = job.links.claims(name, (resource.id for resource in found), job.neighbours)
    for resource in found:
        for way in [kind.match] if resource.id in claimed else [kind.match, ("externalId",)]:
            change = by_identity.get((way, identity(way, resource.values)))
            if change and resource.id not in planned_ids:
                yield f"{change.name}, which it creates, now exists on the target"


def _claimed(job: Job, name: str, changes: list[Change]) -> Iterator[str]:
    """Another job can take a value as it finds it, which changes neither the target nor this job's state."""
    claims = job.links.claims(name, filter(None, (change.id for change in changes)), job.neighbours)
    shared = [change for change in changes if change.id in claims]
    links = job.links.load(name, (change.old_key or change.key for change in shared))
    stake = stake_of(job.settings)
    for change in shared:
        link = links.get(change.old_key or change.key) or Link(change.id, {})
        own = link.values.keys() - ([] if stake.maps_active else ["active"])
        # With `active` goes the account's life, even where that is not written.
        lives = change.after.keys() & {"active"} if stake.maps_active else ()
        taken = {*changed_paths(change.before, change.after), *lives} - own
        for claim in claims[change.id]:
            if theirs := sorted(taken & claim.values.keys()):
                yield f"job '{claim.job}' now sets {', '.join(theirs)} of {change.name}"
            elif change.op is Op.DELETE and ends_with_another_job(name, link, stake, [claim]):
                yield f"job '{claim.job}' now has {change.name}, which the plan deletes"
            elif claim.keeps_off and change.after.get("active") and not change.before.get("active"):
                yield f"job '{claim.job}' has since disabled {change.name}, which the plan enables"


def _altered(job: Job, plan: Plan, name: str, changes: list[Change]) -> Iterator[str]:
    changes = [change for change in changes if change.id]
    shape = plan.kinds[name].shape_with(path for change in changes for path in change.after)
    resources = job.target.fetch(shape, {change.id for change in changes}) if changes else {}
    echoes, stake = trusted_echoes(job, name, (change.key for change in changes)), stake_of(job.settings)
    for change in changes:
        if resource := resources.get(change.id):
            written = (
                changed_paths(change.before, change.after) if change.after else change.before.keys() & set(shape.paths)
            )
            before = {path: change.before.get(path) for path in written}
            # Some targets leave out what is false, and a job that does not map `active` does not know it.
            is_unshown = change.enables and resource.values.get("active") is None
            if is_unshown or (change.disables and not (stake.maps_active and before.get("active"))):
                before.pop("active", None)
            if moved := differing(before, resource.values, echoes.get(change.key, {})):
                yield f"{', '.join(moved)} of {change.name} has changed on the target"
        elif not change.left:
            yield f"{change.name} was deleted on the target"


def _altered_grants(job: Job, plan: Plan) -> Iterator[str]:
    """One that is gone already is as good as revoked. A holder whom the plan creates has none."""
    gains = [change for change in plan.changes if change.kind == GRANTS and change.op is not Op.REVOKE]
    adoptions = (change for change in plan.changes if change.op is Op.ADOPT)
    linked = [change for _, change in with_holders_ids(job, gains, adoptions)]
    holdings = holdings_of(job, linked)
    for change in linked:
        if bool(as_seen(change, Outcome(Status.OK), holdings)) != (change.op is Op.ADOPT):
            yield f"{change.label} has been {'revoked' if change.op is Op.ADOPT else 'granted'} on the target"


def _shared(job: Job, plan: Plan, changes: list[Change]) -> Iterator[str]:
    deletes = {change.key: change for change in changes if change.op is Op.DELETE}
    ids = {key: change.id for key, change in deletes.items()}
    for key, others in count_others(job, plan.kinds[GROUPS].shape, ids).items():
        if others != 0:
            yield f"the group {deletes[key].name}, which it deletes, may hold members whom syncd did not add"


def _secrets(job: Job, plan: Plan) -> Secrets:
    """A plan holds no sensitive value, so those of the accounts that it creates are read again."""
    needed = [c for c in plan.changes if c.op is Op.CREATE and plan.kinds[c.kind].sensitive]
    if not needed:
        return {}
    with open_reader(job.config, job.name, job.control) as reader:
        secrets = {name: mapped.secrets for name, mapped in reader.read_without_state().mapped.kinds.items()}
    for change in needed:
        if change.key not in secrets.get(change.kind, {}):
            paths = ", ".join(plan.kinds[change.kind].sensitive)
            raise StalePlan(f"it holds no {paths} for {change.name}, and the source no longer has that")
    return secrets
