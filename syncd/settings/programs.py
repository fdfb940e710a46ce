"""A program that the config names, and how it is run: with no shell, no input, and a time limit."""

import os
import selectors
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler, ValidationInfo
from pydantic_core import core_schema

from syncd.core.masking import scrub
from syncd.core.options import beside_config

_CHUNK = 1 << 16
_LAST_LINES, _LAST_CHARACTERS = 5, 600


class ProgramFailed(Exception):
    """Says how, with the program's last words. It never quotes the arguments, which may hold a secret."""


@dataclass(frozen=True)
class Program:
    """A list: the program, and then its arguments. It runs in the config's folder."""

    words: tuple[str, ...] = field(repr=False)
    folder: Path

    @property
    def name(self) -> str:
        return Path(self.words[0]).name

    def run(self, take: Callable[[bytes], object], seconds: float) -> None:
        """Hands the standard output to `take`. It is complete only if this returns. Raises ProgramFailed."""
        try:
            process = subprocess.Popen(
                self.words,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                start_new_session=True,
            )
        except OSError as error:
            raise ProgramFailed(f"{self.name} cannot be started: {error.strerror}. Check its path.") from None
        complaints = bytearray()
        with process:
            try:
                code = _wait_for(process, take, complaints, time.monotonic() + seconds)
            finally:
                if process.returncode is None:
                    # Whatever it has started goes with it.
                    with suppress(OSError):
                        os.killpg(process.pid, signal.SIGKILL)
        if code != 0:
            how = f"did not finish within {seconds:g} s" if code is None else _ending(code)
            raise ProgramFailed(f"{self.name} {how}. {_last_words(complaints)}")

    @classmethod
    def parse(cls, value: object, info: ValidationInfo) -> "Program":
        if isinstance(value, Program):
            return value
        if not isinstance(value, list) or not value or not all(isinstance(word, str | int | float) for word in value):
            raise ValueError("give the program and its arguments as a list, such as [gpg, -d, people.gpg]")
        words = tuple(str(word).lower() if isinstance(word, bool) else str(word) for word in value)
        if not words[0] or any("\0" in word for word in words):
            raise ValueError("the program has no name, or one of its words holds a NUL")
        return cls(words, beside_config(Path(), info))

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return core_schema.with_info_plain_validator_function(cls.parse)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        return {"type": "array", "items": {"type": ["string", "number", "boolean"], "title": "text"}, "minItems": 1}


def _wait_for(
    process: "subprocess.Popen[bytes]", take: Callable[[bytes], object], complaints: bytearray, deadline: float
) -> int | None:
    """The exit code, or None at the deadline. A helper such as ssh's may keep standard error open for long."""
    assert process.stdout
    assert process.stderr
    with selectors.DefaultSelector() as selector:
        output = selector.register(process.stdout, selectors.EVENT_READ)
        selector.register(process.stderr, selectors.EVENT_READ)
        while (left := deadline - time.monotonic()) > 0:
            has_output = output.fd in selector.get_map()
            code = None if has_output else process.poll()
            ready = selector.select(min(left, 60) if has_output else 0.005 * (code is None))
            for stream, _ in ready:
                if not (data := os.read(stream.fd, _CHUNK)):
                    selector.unregister(stream.fd)
                elif stream is output:
                    take(data)
                else:
                    complaints[:] = complaints[-_CHUNK:] + data
            if code is not None:
                return code
    return None


def _ending(code: int) -> str:
    return f"failed with exit code {code}" if code > 0 else f"was ended by signal {-code}"


def _last_words(complaints: bytearray) -> str:
    lines = scrub(complaints.decode(errors="replace")).splitlines()
    plain = (" ".join("".join(c if c.isprintable() else " " for c in line).split()) for line in lines[-100:])
    words = " / ".join(list(filter(None, plain))[-_LAST_LINES:])[-_LAST_CHARACTERS:]
    return f"It printed: {words.rstrip('.')}." if words else "It gave no reason."
