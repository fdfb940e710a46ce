"""`syncd unlink`."""

from pathlib import Path

from syncd.cli.config_file import config_with, open_config
from syncd.cli.terminal import say
from syncd.commands import unlink as unlinking
from syncd.engine.job import Control
from syncd.state.store import open_store
from syncd.state.upkeep import unlink_job


def unlink(path: Path | None, job: str, kind: str, key: str | None) -> None:
    if key is not None:
        say(unlinking.unlink(config_with(path, job), job, kind, key, Control()))
        return
    with open_store(open_config(path).state, create=False) as store:
        disabled = unlink_job(store, job)
    say(
        f"Job '{job}' now manages no accounts. They stay on the target as they are, and its next run "
        "adopts those that match."
    )
    if disabled:
        say(
            f"syncd had disabled {disabled:,} of them. A job does not enable these if `active` is null or "
            "`create_only` there. If those people should have access, enable them on the target."
        )
