"""Keeps threads on one core. Only one runs Python at a time, and to pass that turn to another core is slow."""

import os
from contextlib import suppress
from pathlib import Path

# Counted from the end of the thread's name. See proc_pid_stat(5).
_PLACE_OF_THE_CORE = 36


def current_core() -> int | None:
    """None where the system does not say."""
    with suppress(OSError, ValueError, IndexError):
        return int(Path("/proc/thread-self/stat").read_bytes().rpartition(b")")[2].split()[_PLACE_OF_THE_CORE])
    return None


def stay_on(core: int | None) -> None:
    """For the calling thread alone. A sandbox may forbid it."""
    if core is not None:
        with suppress(OSError):
            os.sched_setaffinity(0, {core})
