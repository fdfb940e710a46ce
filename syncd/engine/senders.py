"""The threads that hand batches to a target."""

from collections import deque
from collections.abc import Callable, Sequence, Sized
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Event, Thread
from typing import Generic, Self, TypeVar

import structlog

from syncd.core.errors import SyncdError
from syncd.core.writes import Outcome, Status
from syncd.engine.cores import current_core, stay_on
from syncd.engine.delivery.results import Result

Batch = TypeVar("Batch", bound=Sized)


class Senders(Generic[Batch]):
    """Unlike a ThreadPoolExecutor's, these threads cannot keep a stopping process alive in a hung request."""

    def __init__(self, width: int, send: Callable[[Batch], Sequence[Result]]) -> None:
        self.busy = 0
        self._width = width
        self._send = send
        self._halted = False
        self._waiting: SimpleQueue[Batch | None] = SimpleQueue()
        self._finished: deque[tuple[Batch, Sequence[Result]]] = deque()
        self._awaited = 0
        self._enough = Event()

    def __enter__(self) -> Self:
        core = current_core()
        for _ in range(self._width):
            Thread(target=self._work, args=[core], name="sender", daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.halt()
        for _ in range(self._width):
            self._waiting.put(None)

    def submit(self, batches: Sequence[Batch]) -> None:
        self.busy += len(batches)
        for batch in batches:
            self._waiting.put(batch)

    def recall(self) -> list[Batch]:
        """Takes back the batches that have not started."""
        recalled = []
        with suppress(Empty):
            while batch := self._waiting.get_nowait():
                recalled.append(batch)
        self.busy -= len(recalled)
        return recalled

    def halt(self) -> None:
        """Batches that have not started come back unsent."""
        self._halted = True

    def collect(self, until_busy: int, timeout: float) -> list[tuple[Batch, Sequence[Result]]]:
        """Waits until only so many batches are left, and gives all that have finished.

        Waking the caller for each batch would cost as much as a request to a fast target.
        """
        self._awaited = self.busy - until_busy
        self._enough.clear()
        if len(self._finished) < self._awaited:
            self._enough.wait(timeout)
        finished = [self._finished.popleft() for _ in range(len(self._finished))]
        self.busy -= len(finished)
        return finished

    def _work(self, core: int | None) -> None:
        stay_on(core)
        while (batch := self._waiting.get()) is not None:
            results = [Result(Outcome(Status.UNSENT))] * len(batch) if self._halted else self._attempt(batch)
            if any(result.outcome.fatal for result in results):
                self.halt()
            self._finished.append((batch, results))
            if (self._halted or len(self._finished) >= self._awaited) and not self._enough.is_set():
                self._enough.set()

    def _attempt(self, batch: Batch) -> Sequence[Result]:
        try:
            return self._send(batch)
        except Exception as error:
            if not isinstance(error, SyncdError):
                structlog.get_logger().exception("unexpected error")
            return [Result(Outcome(Status.UNKNOWN, message=str(error) or repr(error), fatal=True))] * len(batch)
