"""Brings a state to the format of this release, after a backup."""

import os
from contextlib import closing, suppress
from pathlib import Path
from threading import Lock
from zlib import crc32

from sqlalchemy import MetaData

from syncd.core.errors import StateError
from syncd.state.copying import copy_tables
from syncd.state.database import Database
from syncd.state.files import create_private

# Named here so that an ordinary start need not import Alembic. A test holds this to the scripts.
REVISIONS = ("0001", "0002", "0003", "0004", "0005", "0006", "0007", "0008", "0009", "0010")
MIGRATIONS = Path(__file__).with_name("migrations")
MIGRATION_LOCK = 0x73796E6364
_SERVICE_FOLDER = "/var/lib/syncd"
# Alembic keeps its context in module globals.
_ALEMBIC = Lock()


def migrate(database: Database) -> None:
    if _revision(database) == REVISIONS[-1]:
        return
    with _ALEMBIC, database.transaction():
        if database.is_postgres:
            database.run("SET LOCAL lock_timeout = 0")
            database.run("SELECT pg_advisory_xact_lock(?)", MIGRATION_LOCK)
        # Another process may have been quicker.
        if (revision := _revision(database)) not in (None, REVISIONS[-1]):
            _back_up(database, str(revision))
        _upgrade(database, "head")


def _upgrade(database: Database, revision: str) -> None:
    from alembic import command
    from alembic.config import Config

    with database.transaction(), database.translating():
        # Told of no transaction, Alembic would commit after each step, and a crash could leave half a format.
        if not database.connection.in_transaction():
            database.connection.begin()
        config = Config(attributes={"connection": database.connection})
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        command.upgrade(config, revision)


def backup_path(database: Database, revision: str) -> Path:
    folder = os.environ.get("STATE_DIRECTORY") or _SERVICE_FOLDER
    beside = database.file or Path(folder, f"postgresql-{crc32(database.place.encode()):08x}.db")
    return beside.with_name(f"{beside.name}.format-{revision}.backup")


def _back_up(database: Database, revision: str) -> None:
    """In the old format, so that the earlier release can open it."""
    path = backup_path(database, revision)
    if database.is_postgres and not os.access(path.parent, os.W_OK):
        return
    unfinished = path.with_name(f"{path.name}.unfinished")
    try:
        unfinished.unlink(missing_ok=True)
        create_private(unfinished)
        with closing(Database(database.location)) as source:
            _copy_as_it_is(source, unfinished, revision)
        unfinished.replace(path)
    except (OSError, StateError) as error:
        with suppress(OSError):
            unfinished.unlink()
        cause = f"{error.strerror}. Check the folder's rights and free space." if isinstance(error, OSError) else error
        raise StateError(f"the state was not upgraded, because its backup {path} cannot be written: {cause}") from None


def _copy_as_it_is(source: Database, path: Path, revision: str) -> None:
    if not source.is_postgres:
        source.run("VACUUM INTO ?", str(path))
        return
    with closing(Database(path)) as backup:
        _upgrade(backup, revision)
        tables = MetaData()
        tables.reflect(backup.connection, only=lambda name, _: name != "alembic_version")
        copy_tables(source, backup, tables.sorted_tables)


def _revision(database: Database) -> str | None:
    if database.is_postgres:
        listing = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
    else:
        listing = "SELECT name FROM sqlite_master WHERE type = 'table'"
    tables = {name for (name,) in database.rows(listing) if not name.startswith("procrastinate_")}
    if not tables:
        return None
    if not {"alembic_version", "journal"} <= tables:
        raise StateError(f"{database.place} holds another program's tables. Give syncd a database of its own.")
    revision = next((str(found) for (found,) in database.rows("SELECT version_num FROM alembic_version")), "")
    if revision not in REVISIONS:
        raise StateError(
            f"the state {database.place} was written by a newer syncd (format {revision}; this one knows "
            f"up to {REVISIONS[-1]}). Upgrade syncd, or restore a backup from before the upgrade."
        )
    return revision
