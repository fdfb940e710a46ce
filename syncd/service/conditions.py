"""What there is to tell of a job, in the words of an alert."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from zlib import crc32

from syncd.commands.wording import place, several, summary, trouble, waiting_summary
from syncd.core.plan import Problem
from syncd.engine.report import Report

FINE, SLOW = "ok", "slow"
_EXAMPLES = 10


class Condition(NamedTuple):
    subject: str
    """`run`, `reconcile`, `strict`, `drift`, `time` or `reconcile time`; each has a condition of its own."""
    name: str
    """Words. It is news if it has one that the last did not."""
    event: str
    title: str
    body: list[str]
    keeping: Sequence[Problem] = ()
    """Those who keep access that they may have lost. Each further one is news."""

    @property
    def words(self) -> list[str]:
        return [*self.name.split(), *map(word_for, self.keeping)]


def word_for(problem: Problem) -> str:
    about = (problem.key, problem.member, problem.signature)
    return f"{crc32(repr(about).encode()):x}"


def of_lateness(reason: str | None) -> Condition:
    if reason:
        return Condition(
            "time", "overdue", "failed", "is overdue", [reason, "Until it runs, leavers keep their access."]
        )
    return Condition("time", FINE, "recovered", "is no longer overdue", ["`syncd status` shows where it stands."])


def of_slow_reconcile(reason: str | None) -> Condition:
    if reason:
        return Condition("reconcile time", SLOW, "failed", "is overdue in reconciling", [reason])
    body = ["`syncd status` shows where it stands."]
    return Condition("reconcile time", FINE, "recovered", "is no longer overdue in reconciling", body)


def of_killed_reconcile(cause: str) -> Condition:
    return Condition("reconcile", "failed", "failed", "failed in reconciling", [f"The reconcile failed: {cause}"])


def of_report(report: Report) -> Iterator[Condition]:
    if report.unheeded:
        body = [
            f"Run {report.run} went ahead, although {'; '.join(report.unheeded)}.",
            f"`syncd show {report.run}` shows it, and `syncd undo {report.run}` takes it back.",
            "With `guard: {strict: true}` on the job, such a run is held.",
        ]
        yield Condition("strict", str(report.run), "held", "made an unusually large change", body)
    if report.drift is None:
        if report.run or report.failure:
            yield _of_run("run", report)
        return
    yield _of_run("reconcile", report)
    ours = [drift for drift in report.drift if drift.kind != "unmanaged"]
    body = [f"{drift.kind}: {place(drift)}" for drift in ours[:_EXAMPLES]]
    if ours and not report.unrepaired:
        yield Condition(
            "drift", "repaired", "drift", f"had drifted in {several(len(ours), 'place')}, now repaired", body
        )
    elif ours:
        name = " ".join(["drift", *(drift.id for drift in ours if drift.leaver_enabled)])
        mend = f"`syncd reconcile {report.job} --repair` restores it, and runs the job, even if that is paused."
        yield Condition("drift", name, "drift", f"has drifted in {several(len(ours), 'place')}", [*body, mend])
    elif not report.failure:
        yield Condition("drift", FINE, "recovered", "has no drift any more", ["The target holds what it should."])


def _of_run(subject: str, report: Report) -> Condition:
    doing = "" if subject == "run" else " in reconciling"
    keeping = [problem for problem in (*report.waiting, *report.problems) if problem.removal]
    if report.failure:
        return Condition(subject, "failed", "failed", f"failed{doing}", [report.message], keeping)
    if report.held and report.plan:
        body = [
            f"The guard holds run {report.run}: {report.message}.",
            f"Waiting: {waiting_summary(report.plan)}.",
            f"To see all that it would do: syncd show {report.run}",
            f"If the source is wrong, fix it. If these changes are right: syncd apply {report.run}",
        ]
        return Condition(subject, "held", "held", f"is held{doing}", body, keeping)
    if report.problems:
        name = "partial keyless" if any(problem.key is None for problem in report.problems) else "partial"
        # Whoever is named for another record's fault comes after that fault.
        body = [trouble(problem) for problem in sorted(report.problems, key=lambda one: one.removal)[:_EXAMPLES]]
        title = f"failed for {several(len(report.problems), 'record')}"
        return Condition(subject, name, "failed", title, body, keeping)
    return Condition(
        subject, FINE, "recovered", f"has recovered{doing}", [f"Now: {summary(report.all_counts, report.by_kind)}."]
    )
