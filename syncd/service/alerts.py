"""Decides what is news, so that people hear of each change in a job's condition once."""

import socket
from collections.abc import Sequence
from threading import Event, Lock

import orjson
import structlog

from syncd.commands.scheduled_reconciles import failing_since
from syncd.commands.wording import NAMES_LISTED, keeping_access
from syncd.core.errors import JobBusy, StateError, SyncdError
from syncd.engine.report import Report
from syncd.engine.triggers import APPLY
from syncd.service.conditions import FINE, Condition, of_report, word_for
from syncd.service.courier import Courier, addressed
from syncd.service.heartbeats import send_heartbeats
from syncd.settings.config import Config
from syncd.state import outbox
from syncd.state.links import as_json
from syncd.state.store import Store, open_store
from syncd.state.tables import OutboxRow

Told = dict[str, str]
"""By subject, the words of the condition that people last heard of."""

log = structlog.get_logger()


def announce_block(config: Config, title: str, body: Sequence[str]) -> list[str]:
    """Gives what went wrong."""
    courier, rows = Courier(), addressed(config, "", "blocked", title, body)
    try:
        with open_store(config.state) as store:
            outbox.post(store.database, rows)
    except StateError:
        courier.carry(rows)
    again = "The daemon or the timer tries again."
    return [
        f"the alert did not reach URL {number}: {cause} {again}" for number, cause in courier.deliver(config).items()
    ]


class Announcer:
    """It only posts alerts. Whoever sees `has_news` has `courier` deliver them."""

    def __init__(self) -> None:
        self.courier = Courier()
        self.has_news = Event()
        self._lock = Lock()
        self._unsaved: dict[str, Told] = {}
        """What was told while the state could not be written."""

    def tell(self, config: Config, report: Report) -> None:
        """Never raises."""
        if report.stopped or isinstance(report.failure, JobBusy):
            return
        try:
            self.announce(config, report.job, list(of_report(report)))
            if report.run and report.status == "ok":
                send_heartbeats(config, report.job)
        except Exception as error:
            log.error("alert failed", job=report.job, error=str(error), exc_info=not isinstance(error, SyncdError))

    def announce(self, config: Config, job: str, conditions: Sequence[Condition]) -> None:
        if not config.file.alerts.urls:
            return
        with self._lock:
            stored: Told = {}
            try:
                with open_store(config.state) as store:
                    stored = _told(store, job)
                    conditions = [_of_this_spell(store, job, condition) for condition in conditions]
                    told, alerts = self._news(config, job, conditions, stored)
                    if told != stored:
                        alerts = self._post(config, store, job, conditions)
                self._unsaved.pop(job, None)
            except StateError:
                self._unsaved[job], alerts = self._news(config, job, conditions, stored)
                self.courier.carry(alerts)
        if alerts:
            self.has_news.set()

    def _post(self, config: Config, store: Store, job: str, conditions: Sequence[Condition]) -> list[OutboxRow]:
        with store.announcing():
            told, alerts = self._news(config, job, conditions, _told(store, job))
            store.set_job(job, announced=as_json(told))
            outbox.post(store.database, alerts)
        return alerts

    def _news(
        self, config: Config, job: str, conditions: Sequence[Condition], stored: Told
    ) -> tuple[Told, list[OutboxRow]]:
        told, alerts = stored | self._unsaved.get(job, {}), []
        for condition in conditions:
            known = set(told.get(condition.subject, FINE).split())
            if not known.issuperset(condition.words) and condition.event in config.file.alerts.events:
                alerts += _alert(config, job, condition, known)
            # A run that fails as a whole may name nobody, though all who were named still wait.
            earlier = known if condition.name.startswith("failed") and "failed" in known else ()
            told[condition.subject] = " ".join(sorted({*condition.words, *earlier}))
        return told, alerts


def _told(store: Store, job: str) -> Told:
    told: Told = orjson.loads(store.job(job).announced)
    return told


def _of_this_spell(store: Store, job: str, condition: Condition) -> Condition:
    """A hold that follows a release is another. So is a failure that follows a reconciliation by hand."""
    if condition.name == "held":
        releases = store.runs.recent(job, 1, [APPLY])
        return condition._replace(name="held" + "".join(f" after-{run.id}" for run in releases))
    if (condition.subject, condition.name) == ("reconcile", "failed"):
        return condition._replace(name=f"failed since-{failing_since(store.job(job))}")
    return condition


def _alert(config: Config, job: str, condition: Condition, known: set[str]) -> list[OutboxRow]:
    newest_first = sorted(condition.keeping, key=lambda problem: word_for(problem) in known)
    names = filter(None, [keeping_access(newest_first, NAMES_LISTED)])
    lines = [*condition.body, *names, f"Host: {socket.gethostname()}"]
    return addressed(config, job, condition.event, f"job {job} {condition.title}", lines)
