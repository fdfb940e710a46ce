"""`syncd pause`."""

import time
from pathlib import Path

from syncd.cli.config_file import config_with
from syncd.cli.terminal import say
from syncd.commands.wording import local
from syncd.state.store import open_store


def pause(path: Path | None, job: str) -> None:
    with open_store(config_with(path, job).state) as store:
        store.set_job(job, paused=f"`syncd pause` on {local(time.time())}")
    say(f"The schedule of job '{job}' is paused; a run under way ends as usual.")
