"""Tries the config, the state, and every source and target, and goes on after a fault."""

from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import closing
from functools import partial
from typing import NamedTuple

from syncd.commands.check.watching import try_watching
from syncd.commands.check.writing import TRIAL_SUFFIX, try_writing
from syncd.commands.wording import several
from syncd.core.errors import ConfigError, Stopped, SyncdError, TargetError
from syncd.core.masking import scrub
from syncd.core.plan import Kind
from syncd.core.ports import NoAuditTrail, Target
from syncd.core.records import Record
from syncd.core.resources import Objection, Shape
from syncd.core.words import short_path
from syncd.engine import notices
from syncd.engine.gathering import groups_seen
from syncd.engine.grant_survey import grants_by_the_config
from syncd.engine.job import Control, Job, open_job
from syncd.engine.kinds import kinds_on_target
from syncd.engine.learning import standing_notices, unseen_of
from syncd.engine.reading import open_reader
from syncd.mapping.job import JobMapping
from syncd.mapping.snapshots import MappedJob
from syncd.planning.problems import doubtful_grants, plain_problems
from syncd.settings.config import Config
from syncd.settings.jobs import JobSettings
from syncd.state.store import open_store

_PROBLEMS_SHOWN = 20
_WITHOUT_STRICT = (
    "its guard only stops runs that take much access away. Set `guard: {strict: true}`, so that a bad export cannot "
    "let many people in."
)
_MENDS = {
    Objection.UNKNOWN: "Take that out of `map`",
    Objection.READ_ONLY: "Take that out of `map`",
    Objection.UNSHOWN: "List that under `quirks.write_only`",
    Objection.IMMUTABLE: "List that under `create_only`",
}


class Finding(NamedTuple):
    subject: str
    status: str
    """`ok`, `warning` or `failed`."""
    message: str
    exit_code: int = 0


Trial = Callable[[], Iterator[tuple[str, str]]]


def check_offline(config: Config, reads_secrets: bool) -> list[Finding]:
    """Raises ConfigError for all that is certainly wrong without asking a server.

    A misspelt attribute fails only the check without secrets. The other decides whether a service is reloaded.
    """
    if reads_secrets:
        config.read_secrets()
    control, findings = Control(), []
    for name in config.job_names():
        target = config.open_target(config.file.jobs[name].target, control.stop)
        with closing(target), open_reader(config, name, control) as reader:
            mapping = reader.mapping
            kinds = kinds_on_target(target, name, mapping)
            remarks = notices.about_mapping(target, mapping, kinds) + notices.about_comparisons(reader)
            findings += [Finding(f"job {name}", "warning", remark) for remark in remarks]
            for kind, path, meant in () if reads_secrets else _misspellings(target, mapping):
                message = (
                    f"{mapping.place_of_attribute(kind, path)}: no such attribute is known. Did you mean '{meant}'?"
                )
                findings.append(Finding(f"job {name}", "failed", message, ConfigError.exit_code))
    return findings


def _misspellings(target: Target, mapping: JobMapping) -> Iterator[tuple[str, str, str]]:
    for name, kind in mapping.kinds.items():
        traits = target.traits(kind.shape_with(kind.sensitive))
        yield from ((name, path, meant) for path, meant in traits.misspelt.items())


def check(config: Config, control: Control, write: bool = False) -> Iterator[Finding]:
    jobs = config.file.jobs
    used = {source for job in jobs.values() for source in job.source_names}
    failed: set[str] = set()
    trials: dict[str, Trial] = {"state": partial(_state, config)}
    trials |= {f"source {name}": partial(_source, config, name) for name in config.sources if name not in used}
    trials |= {f"target {name}": partial(_target, config, name, control) for name in config.targets}
    trials |= {f"job {name}": partial(_job, config, name, control, failed, write) for name in jobs}
    watched = [source for job in jobs for source in config.watched_sources(job)]
    trials |= {f"watch {name}": partial(try_watching, config, name, control) for name in watched}
    for subject, trial in trials.items():
        try:
            for status, message in trial():
                yield Finding(subject, status, scrub(message), int(status == "failed"))
        except Stopped:
            raise
        except SyncdError as error:
            failed.add(subject)
            yield Finding(subject, "failed", scrub(str(error)), error.exit_code)


def _state(config: Config) -> Iterator[tuple[str, str]]:
    with open_store(config.state, create=False) as store:
        database = store.database
        if database.file and (damage := database.rows("PRAGMA quick_check(1)")[0][0]) != "ok":
            yield "failed", f"{database.place} is damaged ({damage}). Put a backup in its place."
        elif database.file or database.is_postgres:
            yield "ok", database.place
        else:
            yield "ok", f"{config.state} will be made by the first run"
        for name in (row.name for row in store.jobs() if row.name not in config.file.jobs):
            if name.endswith(TRIAL_SUFFIX) and store.links(name).exist():
                yield "warning", "an interrupted `check --write` has left accounts. The next one removes them."
            elif store.links(name).exist():
                mend = f"If it was renamed, run `syncd state rename {name} NEW`; if not, `syncd unlink {name} --all`."
                yield "warning", f"job '{name}' has accounts and is gone from the config. {mend}"


def _source(config: Config, name: str) -> Iterator[tuple[str, str]]:
    with closing(config.open_source(name)) as source:
        counts = {
            kind: sum(isinstance(record, Record) for record in source.read(kind, frozenset()))
            for kind in source.kinds()
        }
    yield "ok", f"{_counted(counts)}; no job uses it"


def _target(config: Config, name: str, control: Control) -> Iterator[tuple[str, str]]:
    types = (kind.type for job in config.file.jobs.values() if job.target == name for kind in job.resources.values())
    has_users = any(job.users for job in config.file.jobs.values() if job.target == name)
    with closing(config.open_target(name, control.stop)) as target:
        target.check(Shape("User" if has_users else next(types, "User"), ()))
        yield "ok", f"{target.address} answers and takes the credentials"
        try:
            if target.trail([]) is not None:
                yield "ok", "its audit trail can be read"
        except (NoAuditTrail, TargetError) as reason:
            yield "warning", f"`reconcile` can confirm no write. {reason}"


def _job(config: Config, name: str, control: Control, failed: set[str], write: bool) -> Iterator[tuple[str, str]]:
    target_answers = f"target {config.file.jobs[name].target}" not in failed
    kinds = yield from _mapping(config, name, control, target_answers)
    if target_answers and write:
        yield from try_writing(config, name, control)
    with open_job(config, name, control, create=False) as job:
        yield from _lessons(job, kinds)
        if target_answers:
            yield from _objections(job, kinds)
            yield from _grants(job)


def _lessons(job: Job, kinds: Mapping[str, Kind]) -> Iterator[tuple[str, str]]:
    yield from (("warning", notice) for notice in standing_notices(unseen_of(job, kinds)))
    names = {kind.type: name for name, kind in kinds.items()}
    for lesson in job.lessons.about_operations():
        if lesson.type in names:
            yield "ok", f"learned for {names[lesson.type]}: {lesson.topic.replace('_', ' ')}: {lesson.value}"


def _objections(job: Job, kinds: Mapping[str, Kind]) -> Iterator[tuple[str, str]]:
    """A server's description of itself may be wrong either way, so these are warnings."""
    for name, kind in kinds.items():
        objections, create_only = job.target.objections(kind.shape) or {}, job.create_only(name, kind.shape)
        for objection, mend in _MENDS.items():
            excused = create_only if objection is Objection.IMMUTABLE else ()
            if paths := [
                short_path(path) for path, one in objections.items() if one is objection and path not in excused
            ]:
                yield (
                    "warning",
                    f"according to its /Schemas, the target {objection} {', '.join(paths)} of {name}. {mend}.",
                )


def _grants(job: Job) -> Iterator[tuple[str, str]]:
    grants = grants_by_the_config(job)
    yield from (("failed", failure) for failure in grants.failures)
    yield from (("warning", warning) for warning in grants.warnings)
    for one in (one for one in grants.each if one.asked is not None):
        holders = job.grants(one.what)
        yield "ok", f"the target has {one.name}, granted to {several(len(holders), one.kind.removesuffix('s'))}"


def _mapping(
    config: Config, name: str, control: Control, target_answers: bool
) -> Generator[tuple[str, str], None, dict[str, Kind]]:
    """Returns the job's kinds as the target keeps them."""
    settings = config.file.jobs[name]
    with open_job(config, name, control, create=False) as job, open_reader(config, name, control) as reader:
        kinds = kinds_on_target(job.target, job.name, reader.mapping)
        snapshot, mapped = reader.read_without_state(groups_seen=groups_seen(job))
        counts = {kind: len(records.usable) for kind, records in mapped.kinds.items()}
        problems = plain_problems(mapped.faults) + doubtful_grants(mapped.kinds)
        yield "ok", f"the source {settings.source} gives {_counted(counts)}"
        yield from (("ok", remark) for remark in snapshot.remarks())
        yield from (("failed", problem.message) for problem in problems[:_PROBLEMS_SHOWN])
        if more := len(problems[_PROBLEMS_SHOWN:]):
            yield "failed", f"{more:,} more records are bad. `syncd preview {name}` lists them."
        yield from (("warning", notice) for notice in notices.about_mapping(job.target, reader.mapping, kinds))
        yield from (("warning", warning) for warning in _warnings(settings, mapped))
        yield from (("warning", notice) for notice in notices.about_comparisons(reader))
        if not settings.guard.strict:
            yield "warning", _WITHOUT_STRICT
        if settings.watch and not settings.schedule:
            yield "warning", "it has `watch` and no `schedule`, so a failed run waits for the next change. Add one."
        job.verify_links()
        job.verify_keys(reader.mapping.keys)
        for kind in kinds.values():
            if kind.type != "User" and target_answers:
                job.target.check(kind.shape)
    return kinds


def _warnings(settings: JobSettings, mapped: MappedJob) -> Iterator[str]:
    yield from notices.about_unknown_groups(mapped)
    for kind, records in mapped.kinds.items():
        if not records.present:
            where = settings.kinds[kind].where
            yield f"it would sync no {kind}." + (f" Is `{where}` spelt as the source spells it?" if where else "")
    yield from notices.about_managers(mapped)


def _counted(counts: dict[str, int]) -> str:
    return ", ".join(f"{number:,} {kind}" for kind, number in counts.items())
