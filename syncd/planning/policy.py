"""What a job's settings say of one kind, as the planner reads them."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from hashlib import blake2b

from syncd.core.claims import Stake
from syncd.core.paths import parse_path
from syncd.settings.jobs import JobSettings, UserSettings


@dataclass(frozen=True)
class Policy:
    on_missing: str
    delete_after: float | None = None
    protect: Collection[str] = frozenset()
    """Case-folded names."""
    create_only: frozenset[str] = frozenset()
    relink: bool = False
    create: bool = True
    claims_identity: bool = True
    """The job writes its keys as externalId, so it shares a resource only with the same key."""
    leaver_digest: bytes | None = None
    """Marks a leaver as dealt with under this policy."""
    trusts_keys: bool = False
    """For an undo and a recovery, which know whose account it is, however unlike."""
    stake: Stake = Stake()  # noqa: RUF009 (a tuple)

    def protects(self, name: str) -> bool:
        return name.casefold() in self.protect

    def deletes(self, left_at: float | None, now: float) -> bool:
        if self.delete_after is None:
            return self.on_missing == "delete"
        return left_at is not None and now >= left_at + self.delete_after


def policy_of(job: JobSettings, kind: str) -> Policy:
    settings = job.kinds[kind]
    grace = settings.delete_after if isinstance(settings, UserSettings) else None
    return Policy(
        on_missing=settings.on_missing,
        delete_after=None if grace is None else grace.total_seconds(),
        protect=frozenset(protected.casefold() for protected in settings.protect),
        relink=job.relinks(kind),
        create=settings.create,
        leaver_digest=blake2b(f"{settings.on_missing} {grace}".encode(), digest_size=8).digest(),
        stake=stake_of(job),
    )


def stake_of(job: JobSettings) -> Stake:
    """Without compiling the mapping, which needs the source. A job without users keeps what it once had."""
    if not (users := job.users):
        return Stake()
    given = (*(users.map or {}).items(), *users.also_map.items())
    templates = [template for path, template in given if _is_active(path)]
    return Stake(not templates or templates[-1] is not None, users.on_missing != "keep", users.create)


def _is_active(path: str) -> bool:
    with suppress(ValueError):
        return str(parse_path(path)) == "active"
    return False
