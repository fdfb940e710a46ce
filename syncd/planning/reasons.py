"""The verdicts that a key can get, and the reasons for them. `verdicts.py` says which applies."""

from enum import Enum, StrEnum
from typing import NamedTuple

from syncd.core.blocks import Block
from syncd.core.resources import Values
from syncd.planning.adoption import Adoption


class Standing(StrEnum):
    WANTED = "wanted"
    UNCHANGED = "unchanged"
    LEAVER = "leaver"
    BLOCKED = "blocked"
    PROTECTED = "protected"
    IN_DOUBT = "in doubt"
    CONFLICT = "conflict"
    UNMANAGED = "unmanaged"


class Reason(Enum):
    BAD_RECORD = Standing.IN_DOUBT, "its record cannot be read or mapped"
    BAD_GROUP = (
        Standing.IN_DOUBT,
        "its scope or its values depend on a group that cannot be read, has vanished, or shares its name with another",
    )
    SHARED_KEY = Standing.IN_DOUBT, "several records have its key, and they disagree"
    SHARED_NAME = Standing.IN_DOUBT, "another record has its name"
    DAMAGED_KEY = Standing.IN_DOUBT, "a spreadsheet seems to have changed its key"
    MAY_BE_KEYLESS = Standing.IN_DOUBT, "it is missing while some record has no readable key"
    OVERLOOKED = Standing.IN_DOUBT, "the source's list left it out, but it still exists there"

    BLOCKED = Standing.BLOCKED, "an admin has blocked this person, and `syncd unblock` ends that"
    PROTECTED = Standing.PROTECTED, "its name is under `protect`"

    ANOTHER_PERSON = Standing.CONFLICT, "its record describes someone else than its account does"
    NOT_ITS_OWN = (
        Standing.CONFLICT,
        "the account or group with its name or externalId on the target belongs to someone else",
    )
    OTHER_JOB_DISABLED = Standing.CONFLICT, "another job has disabled its account, because the person left that job"
    OTHER_JOB_WRITES = Standing.CONFLICT, "another job writes one of its attributes with another value"

    NOT_CREATED = Standing.UNMANAGED, "it does not exist on the target, and the job has `create: false`"
    OUT_OF_SCOPE = Standing.UNMANAGED, "it is not in the job's scope, and syncd does not manage it"

    NEW = Standing.WANTED, "it is in scope, and it does not exist on the target yet"
    FOUND = Standing.WANTED, "it is in scope, and it matches an account or group that exists on the target"
    CHANGED = Standing.WANTED, "it is in scope, and its record may differ from what was last sent"
    MANAGER_DELETED = Standing.WANTED, "its manager's account is to be deleted"

    UNCHANGED = Standing.UNCHANGED, "its record and the mapping are as they were when it was last synced"

    TAKEN_OVER = Standing.LEAVER, "it has left, and a new key takes over what it had"
    SETTLED = Standing.LEAVER, "it has left, and an earlier run has dealt with that"
    OTHER_JOB_KEEPS = Standing.LEAVER, "it has left this job, and another job decides when it ends"
    KEPT = Standing.LEAVER, "it has left, and the job has `on_missing: keep`"
    DISABLED = Standing.LEAVER, "it has left, so its account is disabled"
    CONTESTED = Standing.LEAVER, "it has left, and is not deleted while a new key claims what it had"
    MEMBER_IN_DOUBT = Standing.LEAVER, "it has left, and is not deleted while one of its members is in doubt"
    LET_GO = Standing.LEAVER, "it has left, and is not deleted since it may hold members whom syncd did not add"
    DELETED = Standing.LEAVER, "it has left, and the job has `on_missing: delete`"
    GRACE_ENDED = Standing.LEAVER, "it has left, and the time in `delete_after` has passed"

    def __init__(self, standing: Standing, words: str) -> None:
        self.standing = standing
        self.words = words


class Verdict(NamedTuple):
    reason: Reason
    obstacle: str = ""
    """For a conflict: what is in the way, and the mend."""
    adoption: Adoption | None = None
    endings: Values = {}  # noqa: RUF012 (never mutated)
    """For one in doubt or in conflict: the values that are sent all the same, since they certainly end access."""
    keeps_access: bool = False
    """The account stays as it is, although the person may have lost access."""
    may_have_left: bool = False
    """It is not known to be in scope, so its memberships may have ended too."""
    hides_memberships: bool = False
    """That the source does not list a membership of this user or group proves nothing."""
    is_protected: bool = False
    """One in doubt has a name under `protect` as well."""
    block: Block | None = None
    """Also for a leaver. `endings` then says whether this is the job that disables the account."""

    @property
    def standing(self) -> Standing:
        return self.reason.standing

    @property
    def deletes(self) -> bool:
        return self.reason in (Reason.DELETED, Reason.GRACE_ENDED)

    @property
    def is_spared(self) -> bool:
        """It is not this job's to touch, whatever the source says."""
        return self.is_protected or self.reason in (Reason.PROTECTED, Reason.NOT_CREATED)

    @property
    def is_held_back(self) -> bool:
        """It gains nothing until the admin has mended something."""
        return self.standing in (Standing.IN_DOUBT, Standing.CONFLICT)
