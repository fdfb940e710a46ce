"""`syncd resume`."""

import time
from pathlib import Path

from syncd.cli.config_file import config_with
from syncd.cli.terminal import say
from syncd.state.store import open_store


def resume(path: Path | None, job: str) -> None:
    with open_store(config_with(path, job).state) as store:
        store.set_job(job, paused=None, due_from=time.time())
    say(f"Job '{job}' resumes.")
