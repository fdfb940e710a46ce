"""Lets a command see that a daemon on this host still runs an earlier version of its config.

The daemon holds a socket whose name has checksums of the config's path and content. That name ends with the process.
"""

import os
import re
import socket
from contextlib import suppress
from pathlib import Path
from zlib import crc32

from syncd.settings.config import Config


def _prefix(config: Config) -> str:
    return f"syncd-config-{crc32(os.fsencode(config.document.path.resolve())):x}-"


def _content(config: Config) -> str:
    """Every user can read it, so it is too short to confirm a guess at a secret."""
    return f"{crc32(ascii(config.document.values).encode()) >> 12:x}"


class Presence:
    def __init__(self) -> None:
        self._socket: socket.socket | None = None

    def follow(self, config: Config) -> None:
        if self._socket:
            self._socket.close()
        with suppress(OSError):
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
            self._socket.bind(f"\0{_prefix(config)}{_content(config)}-{os.getpid()}")


def daemon_runs_another_version(config: Config) -> bool:
    try:
        sockets = Path("/proc/net/unix").read_text(errors="replace")
    except OSError:
        return False
    running = re.findall(rf"@{_prefix(config)}(\w+)-", sockets)
    return bool(running) and set(running) != {_content(config)}
