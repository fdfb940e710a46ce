"""`syncd resume`."""

import time
from pathlib import Path

from syncd.cli.config_file import config_with
from syncd.cli.terminal import say
from syncd.commands.timekeeping import forget_timer
from syncd.state.store import open_store


def resume(path: Path | None, job: str) -> None:
    with open_store(config_with(path, job).state) as store:
        row = store.job(job)
        store.set_job(job, paused=None, due_from=time.time())
        if forgets := row.timer_gaps and not row.paused:
            forget_timer(store, job)
    say(f"Job '{job}' resumes." + (" syncd expects no run from a timer until one starts it again." if forgets else ""))
