"""One run of a job at a time, across processes and hosts. A dead holder's lock frees itself."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from hashlib import blake2b
from pathlib import Path

from syncd.errors import JobBusy, StateError
from syncd.state.database import Database


@contextmanager
def job_lock(database: Database, job: str) -> Iterator[None]:
    digest = blake2b(job.encode(), digest_size=8).digest()
    busy = JobBusy(f"job '{job}' is already running. Wait for that run to end; `syncd status` shows it.")
    if database.is_postgres:
        number = int.from_bytes(digest, signed=True)
        if not database.rows("SELECT pg_try_advisory_lock(?)", number)[0][0]:
            raise busy
        try:
            yield
        finally:
            with suppress(StateError):
                database.run("SELECT pg_advisory_unlock(?)", number)
    elif database.file:
        descriptor = _open_lock_file(database.file.resolve(), digest.hex())
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise busy from None
            yield
        finally:
            os.close(descriptor)
    else:
        yield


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
            f"cannot make a lock in {folder}: {error.strerror}. Run syncd as the user who owns the state."
        ) from None
    return descriptor
