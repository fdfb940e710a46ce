"""Makes Procrastinate's tables, and migrates them when the library is newer. It keeps no record of that itself."""

from pathlib import Path

import structlog
from procrastinate.schema import SchemaManager

from syncd.core.errors import StateError
from syncd.state.database import Database
from syncd.state.schema import MIGRATION_LOCK
from syncd.state.store import open_store

# The newest in Procrastinate 3.10, with which release 1.0 made the tables and left no mark.
_UNMARKED = "03.04.00_50_post_add_retry_failed_job_procedure.sql"


def prepare_queue(url: str) -> None:
    migrations = sorted(Path(SchemaManager.get_migrations_path()).glob("*.sql"))
    with open_store(url) as store:
        database = store.database
        # Until the connection closes. Each step has its own transaction, since the next may use an enum's new value.
        database.run("SELECT pg_advisory_lock(?)", MIGRATION_LOCK)
        [(exists, mark)] = database.rows(
            "SELECT id IS NOT NULL, obj_description(id, 'pg_class') FROM to_regclass('procrastinate_jobs') AS id"
        )
        if not exists:
            _apply(database, SchemaManager.get_schema(), migrations[-1].name)
            return
        for path in (path for path in migrations if path.name > (mark or _UNMARKED)):
            try:
                _apply(database, path.read_text(), path.name)
            except StateError as error:
                raise StateError(
                    f"Procrastinate's migration {path.name} failed: {error} If the queue has that change already, "
                    f"run this in the database: COMMENT ON TABLE procrastinate_jobs IS '{path.name}'"
                ) from None
            structlog.get_logger().info("queue migrated", migration=path.name)


def _apply(database: Database, script: str, mark: str) -> None:
    with database.transaction():
        database.script(script)
        database.script(f"COMMENT ON TABLE procrastinate_jobs IS '{mark}'")
