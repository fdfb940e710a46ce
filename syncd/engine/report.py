"""What a command did to one job."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import structlog

from syncd.core.errors import Stopped, SyncdError
from syncd.core.masking import scrub
from syncd.core.plan import COUNTS, Change, Plan, Problem

HELD_EXIT, DRIFT_EXIT = 3, 4


class Drift(NamedTuple):
    """A way in which the target differs from what syncd last confirmed."""

    kind: str
    """`changed`, `missing` or `unmanaged`."""
    resource: str
    """`users`, `groups` or a custom kind."""
    key: str | None
    name: str
    id: str
    paths: tuple[str, ...] = ()
    member: str | None = None
    """For a membership, the user's key, or the id of one whom the job does not know."""
    member_name: str | None = None
    expected: dict[str, Any] | None = None
    actual: dict[str, Any] | None = None
    leaver_enabled: bool = False
    by: str | None = None
    at: str | None = None


@dataclass
class Report:
    job: str
    run: int | None = None
    counts: Counter[str] = field(default_factory=Counter)
    by_kind: Counter[str] = field(default_factory=Counter)
    """The counts again, by `op_and_kind`."""
    refused: Counter[str] = field(default_factory=Counter)
    """The writes that failed, by operation."""
    problems: list[Problem] = field(default_factory=list)
    failure: SyncdError | None = None
    """What ended the whole run."""
    held: list[str] = field(default_factory=list)
    """The guard's reasons."""
    waiting: list[Problem] = field(default_factory=list)
    """The people who keep access because the run is held, or has failed in mid-course."""
    unheeded: list[str] = field(default_factory=list)
    """What `strict` would have held the run for."""
    plan: Plan | None = None
    """What is only planned, or is held."""
    done: list[Change] = field(default_factory=list)
    """The first of the changes made."""
    managers: dict[tuple[str, str], str] = field(default_factory=dict)
    """The names of the managers in all of these, as `ManagerNames`."""
    notices: list[str] = field(default_factory=list)
    drift: list[Drift] | None = None
    unrepaired: int = 0
    paused: bool = False
    is_narrow: bool = False
    """It looked only at the users whom a change can have touched."""
    audit: dict[str, int] | None = None

    def add(self, later: "Report") -> None:
        """For a command that takes several runs."""
        self.run, self.failure = later.run, self.failure or later.failure
        self.counts += later.counts
        self.by_kind += later.by_kind
        self.refused += later.refused
        self.done += later.done
        self.problems += later.problems
        self.managers |= later.managers
        self.notices += [notice for notice in later.notices if notice not in self.notices]

    @property
    def status(self) -> str:
        if self.failure:
            return "failed"
        if self.held:
            return "held"
        return "partial" if self.problems else "ok"

    @property
    def stopped(self) -> bool:
        return isinstance(self.failure, Stopped)

    @property
    def ending(self) -> str:
        """The status, with an ordinary stop told apart from a failure."""
        return "stopped" if self.stopped else self.status

    @property
    def exit_code(self) -> int:
        if self.failure:
            return self.failure.exit_code
        if self.held:
            return HELD_EXIT
        if self.problems:
            return 1
        return DRIFT_EXIT if self.unrepaired else 0

    @property
    def message(self) -> str:
        return scrub(str(self.failure)) if self.failure else "; ".join(self.held)

    @property
    def all_counts(self) -> dict[str, int]:
        return {name: self.counts[name] for name in COUNTS} | {"failed": len(self.problems)}


@contextmanager
def reporting(job: str, **start: Any) -> Iterator[Report]:
    """Whatever goes wrong inside ends up in the report, so that one job cannot take another down."""
    report = Report(job, **start)
    with structlog.contextvars.bound_contextvars(job=job), failing_into(report):
        yield report


@contextmanager
def failing_into(report: Report) -> Iterator[None]:
    try:
        yield
    except SyncdError as error:
        report.failure = report.failure or error
    except Exception as error:
        structlog.get_logger().exception("unexpected error")
        report.failure = SyncdError(f"unexpected {type(error).__name__}: {error}. Please report this bug.")
