"""One run of a job at a time, across processes and hosts. A dead holder's lock frees itself."""

import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from hashlib import blake2b
from pathlib import Path

from syncd.core.errors import JobBusy, StateError
from syncd.state.database import Database

# `syncd status` holds a lock for an instant, to learn whether a run is alive.
_TRIES, _SECONDS_BETWEEN = 5, 0.05


@contextmanager
def job_lock(database: Database, job: str, is_probe: bool = False) -> Iterator[None]:
    """A probe takes the lock shared, so that one probe does not take another for a run."""
    tries, shared = (1, "_shared") if is_probe else (_TRIES, "")
    digest = blake2b(job.encode(), digest_size=8).digest()
    if database.is_postgres:
        number = int.from_bytes(digest, signed=True)
        _take(job, tries, lambda: database.rows(f"SELECT pg_try_advisory_lock{shared}(?)", number)[0][0])
        try:
            yield
        finally:
            with suppress(StateError):
                database.run(f"SELECT pg_advisory_unlock{shared}(?)", number)
    elif database.file:
        descriptor = _open_lock_file(database.file.resolve(), digest.hex())
        try:
            _take(job, tries, lambda: _flock(descriptor, fcntl.LOCK_SH if is_probe else fcntl.LOCK_EX))
            yield
        finally:
            os.close(descriptor)
    else:
        yield


def is_locked(database: Database, job: str) -> bool:
    with suppress(JobBusy), job_lock(database, job, is_probe=True):
        return False
    return True


def _take(job: str, tries: int, attempt: Callable[[], bool]) -> None:
    while not attempt():
        if not (tries := tries - 1):
            raise JobBusy(f"job '{job}' is already running. Wait for that run to end; `syncd status` shows it.")
        time.sleep(_SECONDS_BETWEEN)


def _flock(descriptor: int, mode: int) -> bool:
    with suppress(BlockingIOError):
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
        return True
    return False


def _open_lock_file(state: Path, name: str) -> int:
    folder = state.with_name(f"{state.name}.locks")
    try:
        owner = state.stat()
        folder.mkdir(mode=0o700, exist_ok=True)
        descriptor = os.open(folder / name, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o600)
        if os.geteuid() == 0:
            # An admin's run under sudo must not lock the service's user out.
            os.chown(folder, owner.st_uid, owner.st_gid, follow_symlinks=False)
            os.fchown(descriptor, owner.st_uid, owner.st_gid)
    except OSError as error:
        raise StateError(
            f"cannot make a lock in {folder}: {error.strerror}. Run syncd with sudo, or as the user who owns the state."
        ) from None
    return descriptor
