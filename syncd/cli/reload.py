"""`syncd reload`."""

from syncd.cli.terminal import say
from syncd.service.reloading import request_reload


def reload(pid: int) -> None:
    request_reload(pid)
    say("The daemon has loaded its config again.")
