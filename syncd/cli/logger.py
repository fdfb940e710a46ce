"""Sets up structlog: lines for people on a terminal, JSON lines elsewhere."""

import logging
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from threading import Lock
from typing import Any

import orjson
import structlog
from structlog.typing import EventDict, Processor

from syncd.cli.terminal import Part, priority_prefix, say
from syncd.core.masking import scrub
from syncd.core.throttling import WAITING
from syncd.core.words import inert

_LINES_AT_ONCE = 100
_LEVEL_COLOURS = {"info": "green", "warning": "yellow"}
# These tell of every request, URL included, and of troubles that syncd words itself.
_QUIET_LIBRARIES = (
    "httpx",
    "httpcore",
    "apprise",
    "procrastinate",
    "psycopg",
    "urllib3",
    "asyncio",
    "apscheduler.scheduler",
)


class _Output:
    """structlog's last step. It looks standard error up each time, since a progress bar stands in for it."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._for_people = sys.stderr.isatty()

    def msg(self, each: Sequence[dict[str, Any]] = ({},), **shared: Any) -> None:
        """`each` makes many lines of one call, which a first load could not afford one by one."""
        events = (shared | own for own in each)
        # A full or closed log must not stop the run; the journal has every write.
        with self._lock, suppress(OSError):
            if self._for_people:
                for event in events:
                    say(*_for_people(event), to=sys.stderr)
            else:
                prefix = priority_prefix(shared["level"])
                while lines := [orjson.dumps(event, default=str).decode() for event in islice(events, _LINES_AT_ONCE)]:
                    sys.stderr.write(scrub("".join([f"{prefix}{ln if ln.isascii() else inert(ln)}\n" for ln in lines])))

    debug = info = warning = error = critical = exception = msg


class _LibraryLogs(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        structlog.get_logger().warning("library", library=record.name, message=record.getMessage())


def start_logging(everything: bool = False, silent: bool = False) -> None:
    """On a terminal a command's own output tells the story, so only `everything` adds the log to it."""
    output = _Output()
    is_quiet = not everything and (silent or sys.stderr.isatty())
    steps: list[Processor] = [structlog.contextvars.merge_contextvars, _stamp, structlog.processors.format_exc_info]
    structlog.configure(
        processors=[_only_waits, *steps] if is_quiet else steps,
        wrapper_class=structlog.make_filtering_bound_logger(logging.WARNING if is_quiet else logging.INFO),
        logger_factory=lambda *_: output,
    )
    logging.basicConfig(level=logging.WARNING, handlers=[_LibraryLogs()], force=True)
    for name in _QUIET_LIBRARIES:
        logging.getLogger(name).setLevel(logging.CRITICAL)


def _only_waits(_logger: object, _method: str, event: EventDict) -> EventDict:
    """A command's own output comes at its end, and a long wait must not look like a hang."""
    if event["event"] != WAITING:
        raise structlog.DropEvent
    return event


def _stamp(_logger: object, method: str, event: EventDict) -> EventDict:
    level = "error" if method == "exception" else method
    return {"timestamp": _timestamp(int(time.time())), "level": level, "event": event.pop("event"), **event}


@lru_cache(maxsize=1)
def _timestamp(seconds: int) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(seconds))


def _for_people(event: dict[str, Any]) -> list[Part]:
    del event["timestamp"]
    level = event.pop("level")
    parts: list[Part] = [
        (time.strftime("%H:%M:%S "), "dim"),
        (f"{event.pop('event'):<8}", _LEVEL_COLOURS.get(level, "red")),
    ]
    for name, value in event.items():
        if value is not None and name not in ("before", "after"):
            parts += [(f" {name}=", "dim"), scrub(str(value))]
    return parts
