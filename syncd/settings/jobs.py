"""The settings of a job."""

from datetime import timedelta, tzinfo
from functools import cached_property  # noqa: TID251 (pydantic knows only this one)
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from syncd.core.grants import GRANTS
from syncd.core.options import Duration, OneOrMany, Settings
from syncd.core.records import GROUPS, USERS
from syncd.settings.schedule import ScheduleText, ZoneName
from syncd.settings.secret import Secret


class KindSettings(Settings):
    where: str | None = None
    """An expression. Only records for which it is true are synced."""
    map: dict[str, Any] | None = None
    """The target's attributes, each with an expression that gives its value. Directories, Entra ID, Google
    Workspace and SCIM sources bring a usual mapping."""
    also_map: dict[str, Any] = Field(default_factory=dict)
    """Additions to the source's usual mapping. The value `null` removes an attribute from it."""
    match: OneOrMany[str] = Field(default_factory=list)
    """The attributes by which syncd recognises an account or group that exists already. Default: its name."""
    create_only: OneOrMany[str] = Field(default_factory=list)
    """Mapped attributes that are sent at creation and never changed."""
    sensitive: OneOrMany[str] = Field(default_factory=list)
    """Mapped attributes that are sent at creation and never stored or shown. `password` always is."""
    protect: OneOrMany[str] = Field(default_factory=list)
    """The logins, or the names of groups, that syncd never creates, changes or removes."""
    create: bool = True
    """Set this to false to change only what exists on the target, and create nothing."""
    relink: bool | None = None
    """The job's `relink`, for this kind alone."""


def _plain_name(name: str) -> str:
    if not name.strip() or "{{" in name or "{%" in name:
        raise ValueError("give the name itself. To choose who gets it, use `where`")
    return name.strip()


class GrantSettings(Settings):
    app: Annotated[str, AfterValidator(_plain_name)]
    """The app's display name, or its fixed `name`."""
    role: Annotated[str, AfterValidator(_plain_name)] | None = None
    """The name of one of its roles. Without it, the app itself is granted."""
    where: str | None = Field(None, min_length=1)
    """An expression. Only the records in scope for which it is true get the grant."""

    @model_validator(mode="after")
    def _has_nothing_blank(self) -> Self:
        # A condition that was left unfinished would otherwise let everyone in.
        for name in ("role", "where"):
            if name in self.model_fields_set and getattr(self, name) is None:
                raise ValueError(f"`{name}` is empty. Fill it in, or remove it")
        return self


class HolderSettings(KindSettings):
    grants: list[GrantSettings] = Field(default_factory=list)
    """Oracle: the apps and app roles to grant."""


class UserSettings(HolderSettings):
    on_missing: Literal["disable", "delete", "keep"] = "disable"
    """What happens to a leaver's account. Its managed memberships end in every case."""
    delete_after: Duration | None = None
    """Disable a leaver at once, and delete the account after this long."""
    primary: str | None = None
    """An expression. If a person has several rows, the values come from the row for which it is true."""
    manager_by: str | None = None
    """The field by which a record names its manager, such as `email`. syncd usually detects it."""
    unique_name: bool = False
    """Add a number to a login that is taken: ann.lee@..., and then ann.lee2@..."""

    @model_validator(mode="after")
    def _keeps_or_deletes(self) -> Self:
        if self.on_missing == "keep" and self.delete_after is not None:
            raise ValueError("`on_missing: keep` never deletes. Remove it or `delete_after`")
        return self


class GroupSettings(HolderSettings):
    on_missing: Literal["delete", "keep"] = "delete"
    """What happens to a group that has left the source. With `keep`, syncd removes only the members that it added."""
    nested: Literal["flatten", "ignore"] = "flatten"
    """Whether the members of a group inside a group count as its members."""
    from_attribute: str | None = None
    """Make a group for each value of this user attribute, in place of the source's groups."""
    rules: dict[str, Annotated[str, Field(min_length=1)]] = Field(default_factory=dict)
    """More groups, by name. Each holds the users for whom its expression is true."""

    @field_validator("rules")
    @classmethod
    def _are_distinct(cls, rules: dict[str, str]) -> dict[str, str]:
        if len({name.strip().casefold() for name in rules} - {""}) < len(rules):
            raise ValueError("a group has no name, or two names differ only in letter case. Give each its own")
        return rules


class ResourceSettings(KindSettings):
    type: str = Field(pattern=r"^[A-Za-z]\w*$")
    """The resource type on the target, such as `DomainValue`."""
    on_missing: Literal["delete", "keep"] = "delete"
    """What happens to a resource that has left the source."""

    @model_validator(mode="after")
    def _can_be_found_again(self) -> Self:
        if self.type.lower() in ("user", "group"):
            raise ValueError("users and groups go under the job's `users` and `groups`")
        if not self.match:
            raise ValueError("add `match`: the attributes that tell one such resource from another")
        return self


class GuardSettings(Settings):
    max_percent: float = Field(15, ge=0, le=100)
    """Hold a run that takes away more than this percentage of the users, groups or memberships. A run that
    takes away 3 or fewer always passes this limit."""
    max_count: int = Field(500, ge=0)
    """Hold a run that takes away more than this number of users, groups or memberships."""
    strict: bool = False
    """Also hold a run that gives many people access, changes many names, or reads an older export, and add up each
    day's losses."""
    small_group_change: int | None = Field(None, ge=0)
    """With `strict`, how many members any group may gain or lose in a run. Default: 10, or 1 in 1,000 users."""
    let_through: bool = False
    """While a run is held, still make the changes that take nothing away. With `strict`, only the changes that
    are over a limit wait."""


class JoinSettings(Settings):
    source: str
    """The source that has the additional fields. An expression reads them as `SOURCE.field`."""
    by: dict[str, str] = Field(min_length=1)
    """Fields of the job's source, each with the joined source's field that must equal it."""
    required: bool = False
    """If the joined source has no record for a user, report that and change nothing. Otherwise its fields are empty."""


class ReconcileSettings(Settings):
    schedule: ScheduleText
    """When the daemon compares the target with what syncd has written."""
    repair: bool = False
    """Whether it then takes back the changes that others have made there."""


def _schedule_alone(value: object) -> object:
    return {"schedule": value} if isinstance(value, str) else value


class JobSettings(Settings):
    source: str
    """The name of a source."""
    target: str = ""
    """The name of a target. Only `preview` works without one."""
    users: UserSettings | None = None
    """Sync users."""
    groups: GroupSettings | None = None
    """Sync groups, and the memberships of the job's users."""
    resources: dict[str, ResourceSettings] = Field(default_factory=dict)
    """Sync other resource types, by the names that the source gives them."""
    join: list[JoinSettings] = Field(default_factory=list)
    """Add fields from other sources to each user."""
    tables: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """Look-up tables for the `lookup` filter."""
    date_order: Literal["dmy", "mdy"] | None = None
    """Whether 01/02/2026 has the day or the month first. Without this setting, such a date is an error."""
    relink: bool = False
    """Let a new key take over the matching account of a key that has left the source, or an account that has
    another tool's `externalId`. Use it for one run only."""
    guard: GuardSettings = Field(default_factory=GuardSettings)
    """The limits above which syncd holds a run until you approve it."""
    schedule: ScheduleText | None = None
    """When the daemon runs the job: `every 5m`, or a cron line."""
    timezone: ZoneName | None = None
    """The zone of cron lines and of `today`. Default: the machine's."""
    overdue_after: Duration | None = Field(None, ge=timedelta(seconds=1))
    """How long a run may take, and how late it may start. Default: ten times the interval, but at least a minute
    and at most an hour."""
    watch: bool = False
    """Also run as soon as a source changes."""
    reconcile: Annotated[
        ReconcileSettings | None,
        BeforeValidator(_schedule_alone, json_schema_input_type=ReconcileSettings | str | None),
    ] = None
    """When the daemon looks for changes that others have made. Give a schedule, or `{schedule: ..., repair: true}`."""
    heartbeat: Secret | None = None
    """A URL that the service fetches after each fully successful run of this job."""

    @model_validator(mode="before")
    @classmethod
    def _named_kinds_are_synced(cls, values: Any) -> Any:
        """A bare `users:` means users with every default."""
        if not isinstance(values, dict):
            return values
        return values | {kind: {} for kind in (USERS, GROUPS) if values.get(kind, {}) is None}

    @model_validator(mode="after")
    def _syncs_something(self) -> Self:
        if not self.kinds:
            raise ValueError("the job syncs nothing. Add `users`, `groups` or `resources`")
        if len({join.source for join in self.join}) < len(self.join):
            raise ValueError("a source is joined twice. Give it a second name under `sources` for one of the joins")
        if {USERS, GROUPS} & set(self.resources):
            raise ValueError("`users` and `groups` go directly under the job, not under `resources`")
        if self.groups and self.groups.rules and not self.users:
            raise ValueError("`groups.rules` chooses among the job's users. Add `users`")
        if GRANTS in self.resources:
            raise ValueError(f"syncd keeps its grants under the name `{GRANTS}`. Give the resources another name")
        return self

    @property
    def kinds(self) -> dict[str, UserSettings | GroupSettings | ResourceSettings]:
        named = {USERS: self.users, GROUPS: self.groups, **self.resources}
        return {kind: settings for kind, settings in named.items() if settings}

    @property
    def source_names(self) -> list[str]:
        return [self.source, *(join.source for join in self.join)]

    def relinks(self, kind: str) -> bool:
        own = self.kinds[kind].relink
        return self.relink if own is None else own

    @cached_property
    def zone(self) -> tzinfo:
        from tzlocal import get_localzone

        return self.timezone or get_localzone()
