"""`syncd state`: backup, copy, forget, rename and retarget."""

from pathlib import Path

from syncd.cli.config_file import config_with, open_config
from syncd.cli.terminal import print_json, say
from syncd.commands import retarget as retargeting
from syncd.core.errors import StateError
from syncd.engine.job import Control
from syncd.settings.config import state_location
from syncd.state.store import open_store
from syncd.state.transfer import back_up, copy_state
from syncd.state.upkeep import forget_person, rename_job


def retarget(path: Path | None, job: str) -> None:
    say(retargeting.retarget(config_with(path, job), job, Control()))


def rename(path: Path | None, old: str, job: str) -> None:
    with open_store(config_with(path, job).state, create=False) as store:
        rename_job(store, old, job)
    say(f"Job '{job}' now has the accounts and the history of '{old}'.")


def forget(path: Path | None, job: str, who: str) -> None:
    with open_store(open_config(path).state, create=False) as store:
        forgotten = forget_person(store, job, who)
    say(f"{forgotten.entries:,} journal entries no longer name the person. Backups and log files were not changed.")
    if forgotten.still_managed:
        say("The person is still managed, so the state keeps their current values. Forget them again once they leave.")
    elif forgotten.link_kept:
        say("The disabled account stays linked by its key and id alone. `syncd unlink` removes those too.")


def transfer(path: Path | None, to: Path | str, json: bool) -> None:
    """To a Path it is a backup, and to a text a move."""
    state = open_config(path).state
    if isinstance(state, Path) and not state.exists():
        raise StateError(f"there is no state at {state}. The first run makes it; or check `state` in the config.")
    with open_store(state) as store:
        rows = back_up(store, to) if isinstance(to, Path) else copy_state(store, state_location(to, Path()))
    if json:
        print_json({"status": "ok", "rows": rows})
    else:
        say(f"Copied and checked {rows['link']:,} links, {rows['run']:,} runs and {rows['journal']:,} journal entries.")
        if not isinstance(to, Path):
            say(
                "Now set `state` in the config to the copy. Runs that happen before you do so are missing from "
                "the copy."
            )
