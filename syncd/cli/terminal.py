"""Printing: results to standard output, all else to standard error. A source's text never steers a terminal."""

import io
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

import orjson

from syncd.cli.wrapping import wrapped
from syncd.core.errors import SyncdError
from syncd.core.masking import scrub
from syncd.core.words import inert

_COLOURS = {"bold": 1, "dim": 2, "red": 31, "green": 32, "yellow": 33, "cyan": 36}
STATUS_COLOURS = {"ok": "green", "new": "dim", "held": "yellow", "partial": "yellow", "warning": "yellow"}
_SECONDS_BEFORE_PROGRESS = 0.5
_USUAL_WIDTH = 80
_PRIORITIES = {"debug": 7, "info": 6, "warning": 4, "error": 3, "critical": 2}

Part = str | tuple[str, str]
"""Text, or text and its colour."""

for _stream in (sys.stdout, sys.stderr):
    if isinstance(_stream, io.TextIOWrapper):
        _stream.reconfigure(errors="backslashreplace")


def has_colour(stream: TextIO) -> bool:
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def say(*parts: Part, to: TextIO | None = None) -> None:
    """Prints one line. Only a terminal gets it in several, so that `grep` finds it whole."""
    stream = to or sys.stdout
    colours = has_colour(stream)
    pieces = [(inert(part), "") if isinstance(part, str) else (inert(part[0]), part[1]) for part in parts]
    for some in wrapped(pieces, _width(stream)) if stream.isatty() else [pieces]:
        line = "".join(
            f"\x1b[{_COLOURS[colour]}m{text}\x1b[0m" if colour and colours else text for text, colour in some
        )
        stream.write(f"{line.rstrip()}\n")


def _width(stream: TextIO) -> int:
    with suppress(OSError, ValueError):
        return os.get_terminal_size(stream.fileno()).columns or _USUAL_WIDTH
    return _USUAL_WIDTH


def agreed(question: str) -> bool:
    sys.stdout.flush()
    print(f"{inert(question)} [y/N] ", end="", file=sys.stderr, flush=True)
    answer = sys.stdin.readline() if sys.stdin else ""
    if not sys.stdin or not sys.stdin.isatty():
        print(file=sys.stderr)
    return answer.strip().lower() in ("y", "yes")


def print_csv(lines: Iterable[str]) -> None:
    sys.stdout.buffer.writelines(line.encode() for line in lines)
    sys.stdout.buffer.flush()


def status_word(status: str, width: int = 0) -> Part:
    return status.ljust(width), STATUS_COLOURS.get(status, "red")


def print_json(value: object, indent: bool = False) -> None:
    text = orjson.dumps(value, default=str, option=orjson.OPT_INDENT_2 if indent else None).decode()
    sys.stdout.buffer.write(f"{text if indent else inert(text)}\n".encode())


def priority_prefix(level: str) -> str:
    """For a line on standard error. journald would otherwise file it as information."""
    if given := os.environ.get("JOURNAL_STREAM"):
        with suppress(OSError):
            stream = os.fstat(sys.stderr.fileno())
            if given == f"{stream.st_dev}:{stream.st_ino}":
                return f"<{_PRIORITIES[level]}>"
    return ""


def complain(message: str, label: str = "error") -> None:
    sys.stdout.flush()
    for line in scrub(message).splitlines():
        say((f"{priority_prefix(label)}{label}: ", STATUS_COLOURS.get(label, "red")), line, to=sys.stderr)


def fail(error: Exception) -> int:
    """Words whatever ended a command, and gives the exit code."""
    if isinstance(error, SyncdError):
        complain(str(error))
        return error.exit_code
    if isinstance(error, OSError):
        complain(f"{error.filename or 'the output'}: {error.strerror}. Check the path, its rights and the disk.")
    else:
        complain("".join(traceback.format_exception(error)) + "This is a bug in syncd. Please report it.")
    return 1


@contextmanager
def progress_bar() -> Iterator[Callable[[str, int, int | None], None]]:
    """Shows on a terminal, once work has turned out to be long."""
    started = time.monotonic()
    bars: list[Any] = []

    def show(label: str, done: int, total: int | None) -> None:
        if not sys.stderr.isatty() or time.monotonic() - started < _SECONDS_BEFORE_PROGRESS:
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        if not bars:
            columns = TextColumn("{task.description}"), BarColumn(), TextColumn("{task.fields[count]}")
            bars.append(
                Progress(
                    *columns, TimeElapsedColumn(), console=Console(stderr=True), transient=True, redirect_stdout=False
                )
            )
            bars[0].start()
        bar = bars[0]
        count = f"{done:,} of {total:,}" if total else f"{done:,}" if done else ""
        if not bar.tasks or bar.tasks[0].description != label:
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(label, total=total, count=count)
        bar.update(bar.task_ids[0], completed=done, count=count)

    try:
        yield show
    finally:
        for bar in bars:
            bar.stop()
