"""systemd's notify protocol, sd_notify(3)."""

import os
import socket
from contextlib import suppress


def notify(*lines: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.settimeout(1)
            sender.sendto("\n".join(lines).encode(), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_seconds() -> float | None:
    """How often to give a sign of life, if systemd asks this process for one."""
    limit, own = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    return int(limit) / 3e6 if limit.isdecimal() and os.environ.get("WATCHDOG_PID", own) == own else None
