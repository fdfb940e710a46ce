"""`reconcile`: reads the target back, and holds the journal's ECIDs against its audit trail."""

import time
from collections.abc import Mapping
from contextlib import nullcontext

from syncd.commands.scheduled_reconciles import note_failure, note_success, repairs_on_schedule, timed
from syncd.commands.wording import several
from syncd.core.grants import GRANTS
from syncd.core.plan import GRANT_KIND, Kind
from syncd.engine.audit import AUDIT_RESULTS, audit
from syncd.engine.blocked import keeping_access_despite_blocks
from syncd.engine.blocking import with_blocks
from syncd.engine.job import Control, Job, open_job
from syncd.engine.kinds import kinds_on_target
from syncd.engine.learning import standing_notices, take_stock, unseen_of
from syncd.engine.manager_names import manager_names
from syncd.engine.reading import open_reader
from syncd.engine.recover import recover
from syncd.engine.report import Drift, Report, reporting
from syncd.engine.restoring import unrestored_groups
from syncd.engine.run import converge, recorded
from syncd.engine.survey import Survey, bring_state_in_line, take_survey
from syncd.engine.triggers import REPAIR
from syncd.settings.config import Config


def reconcile_job(config: Config, name: str, control: Control, repair: bool, scheduled: bool = False) -> Report:
    with (
        reporting(name, drift=[], audit=dict.fromkeys(AUDIT_RESULTS, 0)) as report,
        open_job(config, name, control) as job,
        job.store.lock(name),
        timed(job.store, name) if scheduled else nullcontext(),
        with_blocks(job, report) if repair else nullcontext(),
    ):
        if scheduled and job.store.job(name).paused:
            repair = False
        job.verify_links()
        recover(job)
        with open_reader(config, name, control) as reader:
            kinds = kinds_on_target(job.target, job.name, reader.mapping)
        survey = take_survey(job, kinds)
        take_stock(job, kinds)
        report.drift, report.unrepaired = sorted(survey.drift, key=_urgency), survey.to_repair
        report.managers |= manager_names(job.links, (), (v for d in survey.drift for v in (d.expected, d.actual) if v))
        audit(job, report, {**kinds, GRANTS: GRANT_KIND})
        # The state rightly says that these people still have access, so they are no drift.
        failed_removals = [row.problem for row in job.store.runs.problems(name) if row.removal and row.signature]
        unfinished = failed_removals + unrestored_groups(job)
        if repair and (report.unrepaired or unfinished):
            _repair(job, report, kinds, survey)
        else:
            unblocked = [] if repair else keeping_access_despite_blocks(job.store, config, name)
            named = {problem.key for problem in unfinished}
            report.problems = unfinished + [one for one in unblocked if one.key not in named] + survey.problems
            report.notices += standing_notices(unseen_of(job, kinds))
        job.store.set_job(name, drift=report.unrepaired, read_back_at=time.time())
        row = job.store.job(name)
        if (paused := row.paused) and report.unrepaired and not repair:
            report.notices.append(f"The job is paused by {paused}. A repair would run it, so check the source first.")
        # A look that leaves drift does not make up for a scheduled repair.
        repairs = repairs_on_schedule(job.settings, row)
        if not report.failure and (repair or scheduled or not (report.unrepaired and repairs)):
            note_success(job.store, name, scheduled)
    if scheduled:
        note_failure(config, report)
    return report


def _repair(job: Job, report: Report, kinds: Mapping[str, Kind], survey: Survey) -> None:
    """Only what a second survey no longer finds counts as repaired."""
    with recorded(job, report, REPAIR) as executor:
        bring_state_in_line(job, survey)
        converge(job, report, executor, REPAIR, observed=survey.observed)
    if report.status == "ok":
        survey = take_survey(job, kinds)
        report.unrepaired = survey.to_repair
        if report.unrepaired:
            report.notices.append(
                f"After the repair, the target still differs in {several(report.unrepaired, 'place')}. "
                f"`syncd reconcile {job.name}` shows where."
            )
    report.problems += [problem for problem in survey.problems if problem not in report.problems]


def _urgency(drift: Drift) -> tuple[bool, bool, str, str]:
    return not drift.leaver_enabled, drift.kind == "unmanaged", drift.resource, drift.name
