"""`syncd block`, and its question."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

from syncd.cli.session import Session
from syncd.cli.stopping import stoppable
from syncd.cli.terminal import agreed, complain, say
from syncd.cli.who import list_matches, several_match, show_person
from syncd.commands.block import add_block, block_on_job, in_missing_jobs, jobs_concerned
from syncd.commands.people import Finder, Nobody, Person, about_missing_jobs
from syncd.commands.who import standings
from syncd.commands.wording import block_story, summary, trouble
from syncd.core.blocks import Block
from syncd.core.errors import ConfigError, SyncdError
from syncd.engine.job import Control
from syncd.engine.report import Report
from syncd.service.alerts import announce_block
from syncd.state.store import Store, open_store

_FROM_NOW_ON = (
    "The job will not create an account with this login or email, and it disables one that it takes over. Other "
    "accounts are not changed."
)


def block(session: Session, who: str, reason: str, in_advance: bool, yes: bool) -> int:
    config = session.config
    with open_store(config.state, create=in_advance) as store:
        try:
            person, made = _confirmed_block(session, store, who, reason.strip(), in_advance, yes)
        except Nobody as error:
            advice = "give it as one word" if in_advance else "add --in-advance"
            return session.refuse(
                ConfigError(f"{error} To block a login or an email that has no account yet, {advice}.")
            )
        except SyncdError as error:
            return session.refuse(error)
        beyond = in_missing_jobs(config, store, person)
        unrun = [name for name, job in config.file.jobs.items() if job.users and not store.links(name).exist()]
        jobs = jobs_concerned(config, store, made)
    # Side by side, so that a target that is down delays no other.
    with stoppable(session.stop), ThreadPoolExecutor(len(jobs) or 1) as pool:
        reports = list(pool.map(partial(block_on_job, config, control=Control(session.stop), person=person), jobs))
    reports += beyond
    for report in reports:
        if not session.json:
            session.printer.carried_out(report)
        if report.failure:
            complain(
                f"job '{report.job}': {report.message.rstrip('.')}. The block stays in force, and syncd carries it out "
                "as soon as it can."
            )
    say(block_story(made), to=session.aside)
    for name in (name for name in (unrun if jobs else config.file.jobs) if name not in jobs):
        complain(f"job '{name}' has no account for this person. {_FROM_NOW_ON}", "warning")
    body = [block_story(made), *(line for report in reports for line in _told(report))]
    for fault in announce_block(config, f"{person.login} is blocked", body):
        complain(fault, "warning")
    return session.finish(reports)


def _confirmed_block(
    session: Session, store: Store, who: str, reason: str, in_advance: bool, yes: bool
) -> tuple[Person, Block]:
    config = session.config
    is_exact = bool(Finder(config, store).exact_matches(who))
    # Several words are a name, and no login.
    is_new = in_advance and len(who.split()) == 1 and not is_exact
    shown = Person([], {who.strip().casefold()}) if is_new else shown_person(session, store, who)
    while True:
        if not yes and not agreed(f"Block {shown.login} on every job, until `syncd unblock`?"):
            raise SyncdError("nobody was blocked. Answer yes, or give --yes.")
        with store.transaction():
            if person := Finder(config, store).again(shown):
                return person, add_block(config, store, person, reason)
        # A login or a key that has gone must not be taken for a part of someone else's name.
        finder = Finder(config, store)
        if not (finder.exact_matches(who) if is_exact or is_new else finder.matches(who)):
            raise ConfigError(
                f"nobody was blocked, since '{who}' no longer names an account. `syncd log` shows what has changed. "
                "Then block the person by their present login or key."
            )
        complain(f"the accounts of {shown.login} have just changed, so syncd looks for '{who}' again.", "warning")
        shown = shown_person(session, store, who)


def shown_person(session: Session, store: Store, who: str) -> Person:
    """Raises ConfigError unless just one person matches."""
    for warning in about_missing_jobs(session.config, store):
        complain(warning, "warning")
    with store.one_moment():
        found = Finder(session.config, store).only(who)
        if not isinstance(found, Person):
            list_matches(found, session.aside)
            raise ConfigError(several_match(who))
        shown = standings(session.config, store, found)
    show_person(found, shown, session.aside)
    return found


def _told(report: Report) -> list[str]:
    words = report.message or summary(report.all_counts, report.by_kind)
    return [f"{report.job}: {words}", *map(trouble, (*report.problems, *report.waiting))]
