"""Moves a whole state to another database, or backs it up."""

import os
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlmodel import SQLModel

from syncd.core.errors import ConfigError, StateError
from syncd.state.copying import copy_tables
from syncd.state.database import Database
from syncd.state.store import Store, open_store


def copy_state(source: Store, destination: Path | str) -> dict[str, int]:
    """For a move: no job may run meanwhile. Gives the number of rows by table."""
    with ExitStack() as stack:
        for job in source.jobs():
            stack.enter_context(source.lock(job.name))
        return _copy(source.database, stack.enter_context(open_store(destination)).database)


def back_up(source: Store, path: Path) -> dict[str, int]:
    """A copy of one moment, while jobs run. An earlier backup is replaced only by a complete one."""
    if path.is_dir():
        raise ConfigError(f"{path} is a folder. Name the backup's file, such as {path / 'state-backup.db'}.")
    if path.exists():
        if source.database.file and path.samefile(source.database.file):
            raise ConfigError(f"{path} is the state itself. Name another file.")
        if path.stat().st_size and not _is_sqlite(path):
            raise ConfigError(f"{path} exists and is not a backup. Name another file.")
    try:
        with TemporaryDirectory(prefix=f".{path.name}-", dir=path.parent) as folder:
            with open_store(Path(folder, "state.db")) as backup:
                rows = _copy(source.database, backup.database)
            # Left by whoever last opened the earlier backup; they would be applied to the new one.
            for side_file in ("-wal", "-shm"):
                Path(f"{path}{side_file}").unlink(missing_ok=True)
            os.replace(Path(folder, "state.db"), path)  # noqa: PTH105
    except OSError as error:
        raise StateError(f"cannot write {path}: {error.strerror}. Name a file in a folder that exists.") from None
    return rows


def _is_sqlite(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"


def _copy(source: Database, destination: Database) -> dict[str, int]:
    return copy_tables(source, destination, SQLModel.metadata.sorted_tables)
