"""The stored format. A change here needs a migration. Times are Unix seconds; JSON is kept as text."""

from sqlalchemy import Index, text
from sqlmodel import Double, Field, SQLModel

from syncd.core.plan import Problem

_UNSETTLED = text("status IN ('pending', 'unknown')")

_LEFT = text("left_at IS NOT NULL")
_UNPROVEN = text("unproven_at IS NOT NULL")
_HAS_REQUEST_ID = text("request_id IS NOT NULL")


class JobRow(SQLModel, table=True):
    __tablename__ = "job"

    name: str = Field(primary_key=True)
    address: str = ""
    """The target that the links were made on."""
    keys: str = "{}"
    """The source's key setting for each kind."""
    revision: str = ""
    """A new random value whenever links or memberships change."""
    paused: str | None = None
    """Why the schedule is stopped."""
    success_at: float | None = Field(default=None, sa_type=Double)
    drift: int | None = None
    """What the last reconciliation left unrepaired."""
    announced: str = "{}"
    """The conditions that alerts last told of."""
    next_run_at: float | None = Field(default=None, sa_type=Double)
    next_reconcile_at: float | None = Field(default=None, sa_type=Double)
    unseen: str | None = None
    """The mapped attributes that the target does not show, as of the last run: `{kind: {path: keeping}}`."""
    groups_seen: str | None = None
    """As `GroupsSeen`."""
    exported: str | None = None
    """When the files that the job last went by were written, by source and kind."""
    clocks_differed: bool | None = None
    """A run went by a clock that the target's contradicted, so a leaver's time may be too late."""
    read_back_at: float | None = Field(default=None, sa_type=Double)
    """When a reconciliation last read the whole target."""
    pruned_until: float | None = Field(default=None, sa_type=Double)
    """The time of the newest write or adjustment that is no longer kept."""
    timetable: str | None = None
    """The schedule that the daemon or the timer last had for it."""
    due_from: float | None = Field(default=None, sa_type=Double)
    """When it was last resumed or got another schedule. No run was due before that."""
    timer_gaps: str | None = None
    """Gaps between the starts of `run --scheduled`, as JSON. A daemon that takes over clears them."""
    timer_asked_at: float | None = Field(default=None, sa_type=Double)
    """The first start of `run --scheduled` after a run. While no run is later, the timer has asked in vain."""
    reconcile_started_at: float | None = Field(default=None, sa_type=Double)
    """When the last scheduled reconciliation began."""
    reconcile_ended_at: float | None = Field(default=None, sa_type=Double)
    reconcile_failed_at: float | None = Field(default=None, sa_type=Double)
    """The first failure of a scheduled reconciliation since any got through."""
    reconcile_failure: str | None = None
    """The cause of the last of those failures."""


class LessonRow(SQLModel, table=True):
    __tablename__ = "lesson"

    address: str = Field(primary_key=True)
    type: str = Field(primary_key=True)
    topic: str = Field(primary_key=True)
    value: str
    learned_at: float = Field(sa_type=Double)


class SafeguardRow(SQLModel, table=True):
    __tablename__ = "safeguard"

    job: str = Field(primary_key=True)
    group_id: str = Field(primary_key=True)
    form: str
    own: str
    """The ids of the members whom the job had added."""
    strangers: str
    """The ids of the others."""
    damaged: bool


class WatchRow(SQLModel, table=True):
    __tablename__ = "watch"

    source: str = Field(primary_key=True)
    host: str = Field(primary_key=True)
    status: str
    method: str | None = None
    blind_spots: str
    error: str | None = None
    since: float = Field(sa_type=Double)
    confirmed_at: float = Field(sa_type=Double)
    """When the daemon last said so."""


class LinkRow(SQLModel, table=True):
    __tablename__ = "link"
    __table_args__ = (
        Index("link_by_target_id", "target_id"),
        Index("link_of_leavers", "job", "kind", "key", "left_at", sqlite_where=_LEFT, postgresql_where=_LEFT),
    )

    job: str = Field(primary_key=True)
    kind: str = Field(primary_key=True)
    key: str = Field(primary_key=True)
    target_id: str
    name: str
    digest: bytes | None = None
    left_at: float | None = Field(default=None, sa_type=Double)
    echo: str | None = None
    """Where the server shows another value than it was sent, as `Echoes`."""
    attributes: str
    owes_enable: bool | None = None


class MembershipRow(SQLModel, table=True):
    __tablename__ = "membership"
    __table_args__ = (
        Index("membership_by_user", "job", "user_key"),
        Index("membership_unproven", "job", "unproven_at", sqlite_where=_UNPROVEN, postgresql_where=_UNPROVEN),
        {"sqlite_with_rowid": False},
    )

    job: str = Field(primary_key=True)
    group_key: str = Field(primary_key=True)
    user_key: str = Field(primary_key=True)
    unproven_at: float | None = Field(default=None, sa_type=Double)
    """Since when the target may have ended it by itself, and does not show whether it has."""


class RunRow(SQLModel, table=True):
    __tablename__ = "run"
    # A pruned run's number must never name another run.
    __table_args__ = (Index("run_by_job", "job", "id"), {"sqlite_autoincrement": True})

    id: int = Field(default=None, primary_key=True)
    job: str
    trigger: str
    status: str
    host: str
    address: str = ""
    started_at: float = Field(sa_type=Double)
    finished_at: float | None = Field(default=None, sa_type=Double)
    counts: str = "{}"
    message: str = ""
    kinds: str = "{}"
    """What the job managed then, so that recovery and undo need neither its source nor its mapping."""
    plan: str | None = None
    """The id of the plan that it applied, the fingerprint of the one that it held, or the run that it undid."""
    losses: str | None = None
    """What it took away, as the guard counts: `{loss: [number, of how many]}`. `{}` starts the day's sum anew."""
    by_kind: str | None = None
    """The counts again, by operation and kind."""
    problems: str | None = None
    """The first of its failing records."""


class EntryRow(SQLModel, table=True):
    """One write. It is stored as `pending` before its request is sent."""

    __tablename__ = "journal"
    __table_args__ = (
        Index("journal_by_key", "key"),
        Index("journal_by_member", "member", sqlite_where=text("member IS NOT NULL")),
        Index("journal_by_ecid", "ecid", sqlite_where=text("ecid IS NOT NULL")),
        Index("journal_by_request_id", "request_id", sqlite_where=_HAS_REQUEST_ID, postgresql_where=_HAS_REQUEST_ID),
        Index("journal_unsettled", "job", sqlite_where=_UNSETTLED, postgresql_where=_UNSETTLED),
    )

    run: int = Field(primary_key=True)
    seq: int = Field(primary_key=True)
    job: str
    at: float = Field(sa_type=Double)
    kind: str
    key: str
    name: str
    op: str
    member: str | None = None
    member_name: str | None = None
    status: str
    target_id: str | None = None
    request: str | None = None
    http_status: int | None = None
    attempts: int | None = None
    ecid: str | None = None
    rid: str | None = None
    audit: str | None = None
    message: str | None = None
    details: str | None = None
    """A change's rarer fields: `members`, `left`, `was_left`, `old_key`, `interim`, `why`."""
    before: str | None = None
    after: str | None = None
    request_id: str | None = None


class AdjustmentRow(SQLModel, table=True):
    """What the state held before it changed with no write. Without these, the journal could not tell the past."""

    __tablename__ = "adjustment"

    job: str = Field(primary_key=True)
    id: str = Field(primary_key=True)
    at: float = Field(sa_type=Double)
    images: str
    """A list of `Image`."""


class BlockRow(SQLModel, table=True):
    __tablename__ = "block"

    id: str = Field(primary_key=True)
    name: str
    holdings: str
    addresses: str
    reason: str
    made_by: str
    made_at: float = Field(sa_type=Double)
    ended_by: str | None = None
    ended_at: float | None = Field(default=None, sa_type=Double)


class HeldRow(SQLModel, table=True):
    __tablename__ = "held"

    job: str = Field(primary_key=True)
    run: int
    plan: bytes
    review: str | None = None
    """The guard's reasons, and who keeps access meanwhile, so that `status` need not read the plan."""


class ProblemRow(SQLModel, table=True):
    __tablename__ = "problem"

    job: str = Field(primary_key=True)
    position: int = Field(primary_key=True)
    kind: str
    key: str | None = None
    member: str
    name: str
    message: str
    ecid: str | None = None
    removal: bool
    signature: str
    failures: int
    since: float = Field(sa_type=Double)
    retry_at: float = Field(sa_type=Double)

    @property
    def problem(self) -> Problem:
        return Problem(*(getattr(self, name) for name in Problem._fields))


class OutboxRow(SQLModel, table=True):
    """An alert that one URL has not taken yet."""

    __tablename__ = "outbox"

    id: str = Field(primary_key=True)
    url: int = Field(primary_key=True)
    """Its number in `alerts.urls`, from 1, when the alert was made."""
    mark: str
    """A checksum of its URL."""
    marks: str
    """Those of all URLs in the newest config that has seen it. They tell a corrected URL from an added one."""
    marked_at: float = Field(sa_type=Double)
    """When that config was loaded."""
    reached: str = ""
    """Checksums of the URL's recipients that have taken it already."""
    job: str
    """Empty for a block."""
    event: str
    title: str
    body: str
    made_at: float = Field(sa_type=Double)
    error: str | None = None
    """Why the last try failed."""


class TurnRow(SQLModel, table=True):
    """A request that still counts against a rate limit. Only PostgreSQL has any."""

    __tablename__ = "turn"

    pool: str = Field(primary_key=True)
    """The target's address, and the limit."""
    at: float = Field(primary_key=True, sa_type=Double)
