"""Asks a daemon to reload, and hears its answer. A signal alone has none, so a bad config would look like success."""

import os
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from threading import Thread

from syncd.core.errors import ConfigError, SyncdError

_SECONDS_TO_ANSWER = 300
_DONE = "reloaded"
_PEER = struct.Struct("iII")


def _address(pid: int) -> str:
    return f"\0syncd-reload-{pid}"


def _peer(connection: socket.socket) -> tuple[int, int]:
    """Its process and its user, as the kernel knows them."""
    pid, uid, _ = _PEER.unpack(connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _PEER.size))
    return pid, uid


def take_requests(ask: Callable[[socket.socket], None]) -> None:
    """Raises OSError. Only those who could send the signal may ask."""
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(_address(os.getpid()))
    listener.listen()

    def accept() -> None:
        while True:
            connection, _ = listener.accept()
            if _peer(connection)[1] in (0, os.geteuid()):
                ask(connection)
            else:
                answer(connection, "only root and the daemon's own user may reload it. Use sudo.")

    Thread(target=accept, name="reloads", daemon=True).start()


def answer(asker: socket.socket, refusal: str | None) -> None:
    with asker, suppress(OSError):
        asker.settimeout(1)
        asker.sendall((refusal or _DONE).encode(errors="replace"))


def request_reload(pid: int) -> None:
    """Raises ConfigError with the daemon's own words if it keeps its earlier config."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(_SECONDS_TO_ANSWER)
        try:
            connection.connect(_address(pid))
            words = connection.makefile(encoding="utf-8").read() if _peer(connection)[0] == pid else ""
        except OSError:
            words = ""
    if not words:
        raise SyncdError(f"no syncd daemon with the process id {pid} answers. Check that it runs, or restart it.")
    if words != _DONE:
        raise ConfigError(f"{words}\nNothing was reloaded. The daemon goes on with its earlier config.")
