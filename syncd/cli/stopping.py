"""Ctrl-C and SIGTERM for commands that write: requests in flight finish and are recorded."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event, Timer

from syncd.cli.terminal import priority_prefix, progress_bar
from syncd.engine.job import SECONDS_TO_STOP, Control

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def stoppable(stop: Event) -> Iterator[Control]:
    def give_up() -> None:
        # The intents are durable, so the next run finds out what became of them.
        words = f"{priority_prefix('warning')}warning: stopped without waiting; the next run does the rest\n"
        os.write(2, b"\x1b[?25h" * os.isatty(2) + words.encode())
        os._exit(1)

    def on_signal(*_: object) -> None:
        if deadline.ident:
            give_up()
        deadline.start()
        # Not in the handler itself, which may have interrupted a wait that holds the event's lock.
        Timer(0, stop.set).start()

    deadline = Timer(SECONDS_TO_STOP, give_up)
    deadline.daemon = True
    earlier = {number: signal.signal(number, on_signal) for number in _SIGNALS}
    try:
        with progress_bar() as show:
            yield Control(stop, show)
    finally:
        deadline.cancel()
        for number, handler in earlier.items():
            signal.signal(number, handler)
