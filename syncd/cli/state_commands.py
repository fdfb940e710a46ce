"""The grammar of `syncd state`."""

from pathlib import Path
from typing import Annotated

import typer

from syncd.cli.help import Commands
from syncd.cli.parameters import ConfigFile, Job, Json, Who

state = typer.Typer(
    help="Back up, move or correct syncd's own database.", cls=Commands, no_args_is_help=True, rich_markup_mode=None
)


@state.command()
def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to write.")],
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Save a copy of the state in a file.

    This is safe while the daemon runs.

    Example: syncd state backup /var/backups/syncd.db
    """
    from syncd.cli.state import transfer

    transfer(config, file, json)


@state.command()
def copy(
    to: Annotated[str, typer.Argument(metavar="URL-or-FILE", help="An empty PostgreSQL database, or a new file.")],
    config: ConfigFile = None,
    json: Json = False,
) -> None:
    """Copy the state to another database, and check the copy.

    Example: syncd state copy postgresql://syncd@db.example.com/syncd
    """
    from syncd.cli.state import transfer

    transfer(config, to, json)


@state.command()
def forget(job: Job, who: Who, config: ConfigFile = None) -> None:
    """Erase one person's data from the record of changes.

    Example: syncd state forget staff ada@example.com
    """
    from syncd.cli.state import forget

    forget(config, job, who)


@state.command()
def rename(
    old: Annotated[str, typer.Argument(metavar="OLD", help="The job's earlier name.")],
    job: Job,
    config: ConfigFile = None,
) -> None:
    """Keep a job's accounts and history after you have renamed it.

    Example: syncd state rename staff employees
    """
    from syncd.cli.state import rename

    rename(config, old, job)


@state.command()
def retarget(job: Job, config: ConfigFile = None) -> None:
    """Keep a job's accounts after its target has moved to another URL.

    Example: syncd state retarget staff
    """
    from syncd.cli.state import retarget

    retarget(config, job)
