"""Finds, validates and holds the whole config."""

import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from threading import Event
from typing import Any, TypeVar

from pydantic import Field

from syncd.core.errors import ConfigError, suggest
from syncd.core.options import OneOrMany, Settings
from syncd.core.ports import Source, Target
from syncd.settings.connectors import installed
from syncd.settings.document import Document, Location
from syncd.settings.faults import Faults
from syncd.settings.jobs import JobSettings
from syncd.settings.secret import Secret
from syncd.settings.secret_commands import last_secret_from
from syncd.settings.service import AlertSettings, DaemonSettings, HttpSettings, JournalSettings

SEARCHED = (Path("syncd.yaml"), Path("/etc/syncd/syncd.yaml"))
DEFAULT_TARGET_TYPE = "scim"

Value = TypeVar("Value")


class FileSettings(Settings):
    include: OneOrMany[str] | None = None
    """Files with more sources, targets and jobs, such as `[conf.d/*.yaml]`."""
    state: Secret | None = Field(None, json_schema_extra={"default": "state.db"})
    """A SQLite file, or a `postgresql://user@host/db` URL."""
    sources: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """The directories, files and services from which syncd reads people, by name."""
    targets: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """The servers in which syncd creates, changes and disables accounts, by name."""
    jobs: dict[str, JobSettings] = Field(default_factory=dict)
    """The jobs, by name. Each connects one source to one target."""
    journal: JournalSettings = Field(default_factory=JournalSettings)
    """How long syncd keeps its record of every write."""
    alerts: AlertSettings = Field(default_factory=AlertSettings)
    """Where the daemon and the timer send alerts."""
    http: HttpSettings | None = None
    """The daemon's status page and metrics."""
    daemon: DaemonSettings = Field(default_factory=DaemonSettings)
    """Settings of the daemon itself."""


@dataclass(frozen=True)
class Connector:
    """A connector's class with its validated settings."""

    implementation: Any
    settings: Settings

    @property
    def can_be_watched(self) -> bool:
        return bool(self.implementation.can_be_watched(self.settings))


@dataclass(frozen=True, eq=False)
class Config:
    document: Document
    file: FileSettings
    sources: dict[str, Connector]
    targets: dict[str, Connector]
    loaded_at: float = field(default_factory=time.time)

    @property
    def state(self) -> Path | str:
        """A SQLite file, or a PostgreSQL URL."""
        given = self.file.state
        if given is None:
            return state_location("state.db", self.document.path.parent)
        # Alerts and /healthz need the state, above all while a vault is down.
        known = last_secret_from(given.program) if given.program else None
        return state_location(known or given.reveal(hide=False), self.document.path.parent)

    def job_names(self, chosen: list[str] | None = None) -> list[str]:
        """The chosen jobs, or all."""
        if not self.file.jobs:
            raise ConfigError(f"{self.document.path} has no jobs. Add one under `jobs`.")
        for name in chosen or ():
            if name not in self.file.jobs:
                raise ConfigError(f"{self.document.path} has no job '{name}'. {suggest(name, self.file.jobs)}")
        return list(dict.fromkeys(chosen or self.file.jobs))

    def all_of(self, name: str) -> object:
        """Every setting that bears on a job, to tell whether a reload has changed it."""
        job = self.file.jobs[name]
        return job, [self.sources[source] for source in job.source_names], self.targets[job.target]

    def read_secrets(self) -> None:
        """Raises ConfigError for those that cannot be read."""
        faults = Faults(self.document)
        for location, secret in self._values(Secret):
            try:
                secret.reveal(hide=False)
            except ConfigError as error:
                faults.add(location, str(error))
        faults.raise_any()

    def files(self) -> list[Path]:
        """Those that the settings name, or their patterns."""
        secrets = [Path(secret.reference) for _, secret in self._values(Secret) if secret.kind == "file"]
        return [*(path for _, path in self._values(Path)), *secrets]

    def _values(self, kind: type[Value]) -> Iterator[tuple[Location, Value]]:
        parts: dict[Location, object] = {(): self.file}
        parts |= {("sources", name): connector.settings for name, connector in self.sources.items()}
        parts |= {("targets", name): connector.settings for name, connector in self.targets.items()}
        return (found for at, part in parts.items() for found in _values_in(part, at, kind))

    def watched_sources(self, name: str) -> list[str]:
        job = self.file.jobs[name]
        sources = dict.fromkeys(job.source_names if job.watch else ())
        return [source for source in sources if self.sources[source].can_be_watched]

    def open_source(self, name: str) -> Source:
        connector = self.sources[name]
        source: Source = connector.implementation(connector.settings)
        return source

    def open_target(self, name: str, stop: Event) -> Target:
        if name not in self.targets:
            raise ConfigError(f"{self.document.path} has no target '{name}'. {suggest(name, self.targets)}")
        connector = self.targets[name]
        target: Target = connector.implementation(connector.settings, stop)
        return target


def _values_in(part: object, at: Location, kind: type[Value]) -> Iterator[tuple[Location, Value]]:
    if isinstance(part, kind):
        yield at, part
    elif isinstance(part, Settings | dict | list):
        inner: dict[Any, object] = dict(enumerate(part)) if isinstance(part, list) else dict(part)
        for name, value in inner.items():
            yield from _values_in(value, (*at, name), kind)


def state_location(text: str, folder: Path) -> Path | str:
    if re.match(r"postgres(ql)?(\+psycopg)?://", text):
        return "postgresql://" + text.partition("://")[2]
    if "://" in text.removeprefix("sqlite:///"):
        raise ConfigError("the state is a file name such as state.db, or a postgresql:// URL.")
    return folder / Path(text.removeprefix("sqlite:///")).expanduser()


def find_config(given: Path | None) -> Path:
    if chosen := given or os.environ.get("SYNCD_CONFIG"):
        return Path(chosen)
    for path in SEARCHED:
        if os.path.lexists(path):
            return path
    raise ConfigError(
        "there is no ./syncd.yaml or /etc/syncd/syncd.yaml. "
        "Name the config with -c, write one with `syncd init`, or try `syncd demo`."
    )


def load_config(given: Path | None, needs_targets: bool = True) -> Config:
    """Raises one ConfigError that lists every fault."""
    document = Document(find_config(given))
    faults = Faults(document)
    file = faults.validate(FileSettings, document.values, ())
    sources = _connectors(document, faults, "sources", None)
    targets = _connectors(document, faults, "targets", DEFAULT_TARGET_TYPE)
    faults.raise_any()
    assert file
    config = Config(document, file, sources, targets)
    for name, job in file.jobs.items():
        _check_references(config, faults, name, job)
        if needs_targets and job.target not in targets:
            problem = f"there is no target '{job.target}'." if job.target else "this setting is missing."
            faults.add(("jobs", name, "target"), f"{problem} {suggest(job.target, targets)}")
    faults.raise_any()
    return config


def _connectors(document: Document, faults: Faults, role: str, default: str | None) -> dict[str, Connector]:
    blocks = document.values.get(role)
    connectors = {}
    for name, block in blocks.items() if isinstance(blocks, dict) else ():
        if not isinstance(block, dict):
            continue
        values = dict(block)
        type_name = str(values.pop("type", default) or "")
        if type_name not in installed(role):
            problem = f"'{type_name}' is not a type." if type_name else "`type` is missing."
            faults.add((role, name, "type"), f"{problem} {suggest(type_name, installed(role))}")
            continue
        try:
            implementation = installed(role)[type_name].load()
        except ImportError as error:
            faults.add((role, name, "type"), f"the connector cannot be loaded: {error}. Install it again.")
            continue
        if settings := faults.validate(implementation.settings_model, values, (role, name)):
            connectors[name] = Connector(implementation, settings)
    return connectors


def _check_references(config: Config, faults: Faults, name: str, job: JobSettings) -> None:
    at = ("jobs", name)
    if not re.fullmatch(r"\w[\w .-]{0,99}", name):
        faults.add(at, "name a job with letters, digits, spaces, dots, - and _.")
    named: dict[tuple[str | int, ...], str] = {(*at, "source"): job.source}
    named |= {(*at, "join", index, "source"): join.source for index, join in enumerate(job.join)}
    for location, source in named.items():
        if source not in config.sources:
            faults.add(location, f"there is no source '{source}'. {suggest(source, config.sources)}")
    main = config.sources.get(job.source)
    if job.watch and main and not main.can_be_watched:
        faults.add((*at, "watch"), f"the source '{job.source}' cannot be watched. Use a `schedule`.")
