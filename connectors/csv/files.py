"""Opens a file so that only a whole, current one is read, and notices when one has been written."""

import stat
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from threading import Event
from typing import BinaryIO, NamedTuple

from connectors.csv.patterns import newest
from syncd.connector import SourceError

MAX_BYTES = 1_000_000_000
BY_FILE_STAMPS = "the size and time of its files"
# A small file is read between two writes of its export. So a read counts only once the file is this old.
_SETTLE_SECONDS = 0.3
_POLL_SECONDS = 0.2
_QUIET_POLLS = 5


class _Stamp(NamedTuple):
    inode: int
    size: int
    modified_ns: int


def _stamp(path: Path) -> _Stamp | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return _Stamp(status.st_ino, status.st_size, status.st_mtime_ns)


@contextmanager
def steady(path: Path, max_age: timedelta | None) -> Iterator[BinaryIO]:
    """The open file. Leaving the block fails if the file has changed meanwhile."""
    before = _stamp(path)
    try:
        _check(path, max_age)
        with path.open("rb") as file:
            yield file
    except OSError as error:
        mend = "Let syncd's user read it" if isinstance(error, PermissionError) else "Check `path`"
        raise SourceError(f"cannot read {path}: {error.strerror or error}. {mend}.") from None
    except (SourceError, UnicodeError):
        # A writer at work explains any fault better than the fault's own message.
        _require_unchanged(path, before)
        raise
    _require_unchanged(path, before)


def _check(path: Path, max_age: timedelta | None) -> None:
    status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise SourceError(f"{path} is a folder, a pipe or a device. Give a file as `path`.")
    if status.st_size > MAX_BYTES:
        raise SourceError(
            f"{path} has {status.st_size:,} bytes, over the limit of 1 GB. Export only the columns in use."
        )
    written = datetime.fromtimestamp(status.st_mtime, UTC)
    if max_age is not None and datetime.now(UTC) - written > max_age:
        raise SourceError(
            f"{path} was last written on {written:%Y-%m-%d at %H:%M} UTC, longer ago than `max_age` allows. "
            "Check the export that should refresh it."
        )


def _require_unchanged(path: Path, before: _Stamp | None) -> None:
    if before and abs(age := time.time() - before.modified_ns / 1e9) < _SETTLE_SECONDS:
        time.sleep(_SETTLE_SECONDS - max(age, 0))
    if _stamp(path) != before:
        raise SourceError(
            f"{path} changed while it was being read. Run again when the export has finished. To avoid this, let the "
            "export write a temporary file and then rename it."
        ) from None


def _stamp_of_newest(path: Path) -> _Stamp | None:
    try:
        return _stamp(newest(path))
    except (SourceError, OSError):
        return None


def watch_files(paths: Collection[Path], changed: Callable[[], None], stop: Event) -> None:
    """Calls `changed` at the start, and whenever the files have changed and then lain still for a second."""
    reported = latest = [_stamp_of_newest(path) for path in paths]
    # Only after the first look, or an edit between a run's reading and that look would be lost.
    changed()
    quiet = 0
    while not stop.wait(_POLL_SECONDS):
        stamps = [_stamp_of_newest(path) for path in paths]
        quiet = quiet + 1 if stamps == latest else 0
        latest = stamps
        # An export often removes or empties its file long before it writes the first row.
        fresh = [new for new, old in zip(stamps, reported, strict=True) if new != old]
        if fresh and quiet >= _QUIET_POLLS and all(stamp and stamp.size for stamp in fresh):
            reported = stamps
            changed()
