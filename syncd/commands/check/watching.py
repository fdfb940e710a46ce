"""Starts a source's watch for a moment, to learn its method."""

import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, suppress
from queue import Empty, SimpleQueue
from threading import Event, Thread

from syncd.commands.wording import cannot_see
from syncd.core.errors import Stopped, SyncdError
from syncd.core.ports import Source
from syncd.engine.job import Control
from syncd.settings.config import Config

_SECONDS_TO_START = 120
_SECONDS_TO_END = 2


class _Trial:
    def __init__(self) -> None:
        self.answers: SimpleQueue[tuple[str, str] | Exception] = SimpleQueue()
        self.stop = Event()

    def changed(self, entries: Collection[str] | None = None) -> None:
        pass

    def watching(self, method: str, blind_spots: Sequence[str]) -> None:
        self.answers.put(("ok", " ".join(filter(None, [f"by {method}.", cannot_see(blind_spots)]))))

    def run(self, config: Config, name: str) -> None:
        try:
            with closing(config.open_source(name)) as source:
                source.follow(self, self.stop)
        except SyncdError as error:
            self.answers.put(("warning", f"it does not start: {error}"))
        except Exception as error:  # Raised again in the caller's thread.
            self.answers.put(error)


def try_watching(config: Config, name: str, control: Control) -> Iterator[tuple[str, str]]:
    if config.sources[name].implementation.follow is Source.follow:
        yield "ok", "the source does not say how it watches"
        return
    trial = _Trial()
    thread = Thread(target=trial.run, args=(config, name), name=f"watch {name}", daemon=True)
    thread.start()
    try:
        answer = _first_answer(trial, control)
    finally:
        trial.stop.set()
        thread.join(_SECONDS_TO_END)
    if isinstance(answer, Exception):
        raise answer
    yield answer


def _first_answer(trial: _Trial, control: Control) -> tuple[str, str] | Exception:
    deadline = time.monotonic() + _SECONDS_TO_START
    while time.monotonic() < deadline:
        if control.stop.is_set():
            raise Stopped
        with suppress(Empty):
            return trial.answers.get(timeout=0.1)
    return (
        "warning",
        f"it has not started after {_SECONDS_TO_START} s. `syncd status` shows whether the daemon's watch works.",
    )
