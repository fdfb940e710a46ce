"""Secrets that a program prints, such as a vault's client. Each is read once in a run."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock, Thread

import structlog

from syncd.core.errors import ConfigError
from syncd.settings.programs import Program, ProgramFailed

MAX_BYTES = 1_000_000
_SECONDS_TO_ANSWER = 60
# Outside a run, as for the status page, which must not ask the vault for each request.
_SECONDS_KEPT = 60
_NEVER = (-float("inf"), "")

_of_this_run: ContextVar[dict[Program, str] | None] = ContextVar("secrets", default=None)
_latest: dict[Program, tuple[float, str]] = {}
_failures: dict[Program, tuple[float, str]] = {}
_locks: dict[Program, Lock] = {}


@contextmanager
def secrets_read_once() -> Iterator[None]:
    """Around a run, which starts with fresh ones."""
    token = _of_this_run.set({})
    try:
        yield
    finally:
        _of_this_run.reset(token)


def secret_from(program: Program) -> str:
    known, asked_at = _of_this_run.get(), time.monotonic()
    if known is not None and program in known:
        return known[program]
    with _locks.setdefault(program, Lock()):
        read_at, value = _latest.get(program, _NEVER)
        failed_at, cause = _failures.get(program, _NEVER)
        if known is not None and program in known:
            return known[program]
        # Or the last in line would wait for as many time-outs as there are before it.
        if failed_at > asked_at:
            raise ConfigError(cause)
        if known is not None or time.monotonic() - read_at > _SECONDS_KEPT:
            try:
                value = _output(program)
            except ConfigError as error:
                _failures[program] = time.monotonic(), str(error)
                raise
            _latest[program] = time.monotonic(), value
        if known is not None:
            known[program] = value
        return value


def last_secret_from(program: Program) -> str | None:
    """For what must go on while a vault is down. It has a newer answer fetched, and does not wait for that."""
    read_at, value = _latest.get(program, _NEVER)
    tried_at = max(read_at, _failures.get(program, _NEVER)[0])
    if value and time.monotonic() - tried_at > _SECONDS_KEPT and not _locks[program].locked():
        Thread(target=_refresh, args=(program,), name="secret", daemon=True).start()
    return value or None


def _refresh(program: Program) -> None:
    try:
        secret_from(program)
    except ConfigError as error:
        structlog.get_logger().warning("secret not renewed", error=str(error), note="Its last value stays in use.")


def _output(program: Program) -> str:
    printed = bytearray()

    def take(data: bytes) -> None:
        printed.extend(data)
        if len(printed) > MAX_BYTES:
            raise ProgramFailed(f"{program.name} prints more than the limit of {MAX_BYTES:,} bytes.")

    try:
        program.run(take, _SECONDS_TO_ANSWER)
        if not (value := printed.decode("utf-8-sig").strip("\r\n")).strip():
            raise ProgramFailed(f"the output of {program.name} is empty.")
        return value
    except (ProgramFailed, UnicodeError) as failure:
        cause = f"{program.name} does not print UTF-8 text." if isinstance(failure, UnicodeError) else failure
        raise ConfigError(f"cannot read a secret: {cause} Try its `command` by hand, as syncd's user.") from None
