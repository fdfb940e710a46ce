"""Which of the jobs that share a resource may end it."""

from collections.abc import Sequence
from typing import NamedTuple

from syncd.core.plan import Link
from syncd.core.records import USERS
from syncd.core.resources import Values


class Stake(NamedTuple):
    """What a job's settings say about the life of its accounts."""

    maps_active: bool = True
    ends_leavers: bool = True
    creates: bool = True


class Claim(NamedTuple):
    """Another job's link to a resource."""

    job: str
    key: str
    values: Values
    """The attributes that it owns."""
    left: bool = False
    owes_enable: bool = False
    stake: Stake = Stake()

    @classmethod
    def of(cls, job: str, key: str, link: Link, stake: Stake) -> "Claim":
        """To disable an account for a leave or a block does not make `active` a job's own."""
        values = {path: value for path, value in link.values.items() if stake.maps_active or path != "active"}
        return cls(job, key, values, bool(link.left_at), link.is_off_by_syncd, stake)

    @property
    def keeps_off(self) -> bool:
        """The person has left that job, which has disabled the account."""
        is_its_disable = self.owes_enable and self.stake.ends_leavers
        return self.left and (self.values.get("active") is False or is_its_disable)


def keeping_off(claims: Sequence[Claim]) -> Claim | None:
    return next((claim for claim in claims if claim.keeps_off), None)


def is_active_anothers(claims: Sequence[Claim]) -> bool:
    return any("active" in claim.values for claim in claims)


def has_active(link: Link, stake: Stake, claims: Sequence[Claim]) -> bool:
    """Whether it is this job's to turn an account off. The first case that fits is the answer."""
    if is_active_anothers(claims):
        return stake.maps_active and "active" in link.values
    if stake.maps_active or stake.ends_leavers:
        return True
    # It only keeps accounts, and gives way to a job that does more with them.
    return not any(other.stake.ends_leavers or (other.stake.creates and not stake.creates) for other in claims)


def ends_with_another_job(kind: str, link: Link, stake: Stake, claims: Sequence[Claim]) -> bool:
    """An account's life is with the job that has `active`. Anything else lives while any job has it."""
    return not has_active(link, stake, claims) if kind == USERS else any(not claim.left for claim in claims)
