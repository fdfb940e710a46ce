"""A job, opened: its settings, state and target."""

import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from threading import Event

import orjson

from syncd.core.caching import cached_property
from syncd.core.claims import Stake
from syncd.core.clock import Clock
from syncd.core.errors import JobBusy, SourceError, StateError, Stopped, TargetError
from syncd.core.grants import Grant, Grantable
from syncd.core.lessons import Keeping, Lessons
from syncd.core.paths import parse_path
from syncd.core.ports import Target
from syncd.core.resources import Shape, Traits
from syncd.planning.policy import stake_of
from syncd.settings.config import Config
from syncd.settings.jobs import JobSettings
from syncd.settings.secret_commands import secrets_read_once
from syncd.state.lessons import load_lessons, save_lessons
from syncd.state.links import Links
from syncd.state.locks import is_locked
from syncd.state.store import Store, open_store
from syncd.state.turns import Turns

SECONDS_TO_STOP = 8
"""How long a process that was asked to stop waits for its runs."""
_FIRST_PAUSE, _LONGEST_PAUSE = 0.1, 1.0


@dataclass(frozen=True)
class Control:
    """How the caller stops long work, and hears how far it is."""

    stop: Event = field(default_factory=Event)
    progress: Callable[[str, int, int | None], None] = lambda label, done, total: None

    def checkpoint(self, label: str, done: int = 0, total: int | None = None) -> None:
        if self.stop.is_set():
            raise Stopped
        self.progress(label, done, total)


@dataclass(frozen=True)
class Job:
    config: Config
    name: str
    store: Store
    target: Target
    control: Control
    lessons: Lessons
    is_blocking: bool = False
    """It is carrying out blocks, beside whatever run holds the job's lock."""
    crossed: Collection[str] = ()
    """While it does, the ids of the accounts to which a run is writing too."""

    @property
    def settings(self) -> JobSettings:
        return self.config.file.jobs[self.name]

    @property
    def links(self) -> Links:
        return self.store.links(self.name)

    @property
    def clock(self) -> Clock:
        return _clock(self.target)

    def traits(self, shape: Shape) -> Traits:
        """The target's, with what was learned: a change to an attribute that it does not keep is no change."""
        traits = self.target.traits(shape)
        unkept = {path for path, keeping in self.unseen(shape).items() if keeping is not Keeping.UNSHOWN}
        return replace(traits, create_only=traits.create_only | unkept)

    def unseen(self, shape: Shape) -> dict[str, Keeping]:
        """The paths that the target was found not to show. What the config says of one outranks that."""
        if not (unseen := self.lessons.unseen(shape.type, shape.paths)):
            return unseen
        traits = self.target.traits(shape)
        return {path: keeping for path, keeping in unseen.items() if path not in traits.write_only | traits.create_only}

    def create_only(self, name: str, shape: Shape) -> set[str]:
        """The paths whose values on the target are not syncd's to compare."""
        settings = self.settings.kinds.get(name)
        configured = settings.create_only if settings else ()
        return {str(parse_path(path)) for path in configured} | self.traits(shape).create_only

    def grants(self, what: Grantable, holders: Collection[str] | None = None) -> dict[str, list[Grant]]:
        """Those that the target holds, by the holder's id."""
        if not (granting := self.target.granting()):
            raise TargetError("the target has no grants. Check its `dialect`.")
        found: dict[str, list[Grant]] = {}
        for grant in granting.grants(what, holders):
            found.setdefault(grant.holder, []).append(grant)
        return found

    def save_lessons(self) -> None:
        save_lessons(self.store.database, self.target.address, self.lessons)

    def patience(self, times: float = 1) -> Iterator[None]:
        """Yields at once, and again and again until the target has had its time to settle."""
        deadline, pause = time.monotonic() + self.target.settle_seconds * times, _FIRST_PAUSE
        while True:
            is_last = time.monotonic() >= deadline
            yield
            if is_last or self.control.stop.wait(max(0, min(pause, deadline - time.monotonic()))):
                return
            pause = min(pause * 2, _LONGEST_PAUSE)

    @cached_property
    def neighbours(self) -> dict[str, Stake]:
        return neighbours_of(self.store, self.config, self.name, self.target.address)

    def neighbours_past_and_present(self) -> dict[str, Stake]:
        """Also the jobs that are gone from the config, whose links the state still has."""
        return dict.fromkeys(self._others(), Stake()) | self.neighbours

    @contextmanager
    def alone_with_the_groups(self) -> Iterator[None]:
        """What another job or a block removes from a group between two reads would look like the server's damage."""
        with self.in_turn(self._lock_of_the_groups):
            yield

    def are_groups_busy(self) -> bool:
        return is_locked(self.store.database, self._lock_of_the_groups)

    @property
    def _lock_of_the_groups(self) -> str:
        return f"the groups of {self.target.address}"

    @contextmanager
    def in_turn(self, lock: str) -> Iterator[None]:
        with ExitStack() as held:
            while True:
                with suppress(JobBusy):
                    held.enter_context(self.store.lock(lock))
                    break
                if self.control.stop.is_set():
                    raise Stopped
            yield

    def _others(self) -> set[str]:
        return self.store.other_jobs_on(self.target.address, self.name)

    def verify_links(self) -> None:
        """Links mean something only on the server, and under the job, that they were made for."""
        address = self.store.job(self.name).address
        if self.links.exist() or self.store.journal.unsettled(self.name):
            if address != self.target.address:
                raise StateError(
                    f"job '{self.name}' has its accounts on {address}, but its target is now {self.target.address}. "
                    f"If that is the same server, run `syncd state retarget {self.name}`. If it is another, run "
                    f"`syncd unlink {self.name} --all` to start again."
                )
            return
        for other in sorted(self._others() - self.config.file.jobs.keys()):
            if self.store.links(other).exist():
                raise StateError(
                    f"job '{self.name}' is new, and job '{other}', which has accounts on the same target, is "
                    f"gone from the config. If it was renamed, run `syncd state rename {other} {self.name}`. "
                    f"If not, run `syncd unlink {other} --all`."
                )

    def verify_keys(self, keys: Mapping[str, str]) -> set[str]:
        """Gives the kinds whose key was reconfigured, where `relink` allows that."""
        stored = orjson.loads(self.store.job(self.name).keys)
        changed = {
            kind
            for kind, key in keys.items()
            if key and stored.get(kind) not in (None, "", key) and self.links.digests(kind)
        }
        for kind in changed:
            if not self.settings.relinks(kind):
                raise StateError(
                    f"the key of the {kind} of job '{self.name}' was {stored[kind]} and is now {keys[kind]}, so "
                    "every record would look new. Change it back, or set `relink: true` on the job for one "
                    "run, which gives each existing resource its new key."
                )
        return changed


def neighbours_of(store: Store, config: Config, job: str, address: str) -> dict[str, Stake]:
    """The other jobs on a target. One that is gone from the config owns nothing."""
    jobs = config.file.jobs
    return {name: stake_of(jobs[name]) for name in store.other_jobs_on(address, job) if name in jobs}


def _clock(target: Target) -> Clock:
    return Clock(time.time(), target.clock_offset())


@contextmanager
def _sharing_limits(target: Target, store: Store) -> Iterator[None]:
    with ExitStack() as stack:
        if isinstance(url := store.database.location, str):
            target.share_limits(stack.enter_context(closing(Turns(url, target.address))).take)
        yield


@contextmanager
def ending_as_stopped(control: Control) -> Iterator[None]:
    """A connector that gives up a request because of a stop raises an error of its own."""
    try:
        yield
    except (SourceError, TargetError):
        if control.stop.is_set():
            raise Stopped from None
        raise


@contextmanager
def open_job(config: Config, name: str, control: Control, create: bool = True) -> Iterator[Job]:
    with (
        ending_as_stopped(control),
        secrets_read_once(),
        closing(config.open_target(config.file.jobs[name].target, control.stop)) as target,
        open_store(config.state, create, lambda: _clock(target).latest) as store,
        _sharing_limits(target, store),
    ):
        lessons = load_lessons(store.database, target.address)
        target.remember(lessons)
        yield Job(config, name, store, target, control, lessons)
