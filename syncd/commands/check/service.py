"""What would keep the systemd service from using a config that works with sudo."""

import glob
import os
import pwd
import subprocess
from collections.abc import Iterator
from pathlib import Path

from syncd.settings.config import Config

_USER = "syncd"
_WRITABLE = Path("/var/lib/syncd")
_HIDDEN = ("/home", "/root", "/tmp", "/var/tmp")


def is_hidden_from_the_service(path: Path) -> bool:
    return any(map(path.resolve().is_relative_to, _HIDDEN))


def obstacles(config: Config) -> Iterator[str]:
    if isinstance(state := config.state, Path) and not state.resolve().is_relative_to(_WRITABLE.resolve()):
        yield f"it may not write {state}. Set `state: {_WRITABLE}/state.db`."
    if not any(job.schedule or job.watch for job in config.file.jobs.values()):
        yield "no job has a `schedule`, so only the timer can run this config. Add one, such as `schedule: every 15m`."
    for path in dict.fromkeys([config.document.path, *config.files()]):
        if is_hidden_from_the_service(path):
            yield f"it cannot see {path}. Move that to a folder such as /srv."
        elif unreadable := _unreadable(list(filter(os.path.exists, [str(path), *glob.glob(str(path))]))):  # noqa: PTH207
            yield f"its user, {_USER}, may not read {unreadable}. Change the rights of that file or its folder."


def _unreadable(files: list[str]) -> str | None:
    """The newest, if it is. Only root can find that out."""
    try:
        user = pwd.getpwnam(_USER)
    except KeyError:
        return None
    if os.geteuid() or not files:
        return None
    newest, groups = max(files, key=os.path.getmtime), os.getgrouplist(_USER, user.pw_gid)
    trial = subprocess.run(["test", "-r", newest], user=user.pw_uid, group=user.pw_gid, extra_groups=groups)
    return newest if trial.returncode else None
