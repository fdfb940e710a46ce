"""Procrastinate's tables follow the library."""

import shutil
from pathlib import Path

import psycopg
import pytest
from procrastinate.schema import SchemaManager

from syncd.core.errors import StateError
from syncd.service.queue_schema import prepare_queue
from tests.support.site import crowd

MIGRATIONS = sorted(Path(SchemaManager.get_migrations_path()).glob("*.sql"))


def test_the_queue_of_an_older_library_is_migrated_with_its_waiting_work(site, shared_postgres):
    url = site.config["state"] = shared_postgres.new_database()
    older = [path for path in MIGRATIONS if path.name < "03.01"]
    with psycopg.connect(url, autocommit=True) as database:
        for path in older:
            database.execute(path.read_text())
        database.execute(f"COMMENT ON TABLE procrastinate_jobs IS '{older[-1].name}'")
        work = '{"job": "staff", "task": "schedule", "timestamp": null}'
        database.execute(
            "INSERT INTO procrastinate_jobs (queue_name, task_name, args) VALUES ('default', 'syncd', %s)", [work]
        )
    site.people, site.job["schedule"] = crowd(2), "0 0 1 1 *"
    site.daemon()
    site.until(lambda: len(site.server.users()) == 2, "the waiting run")


def test_the_queue_of_release_1_0_gets_each_later_migration_once(shared_postgres, tmp_path, monkeypatch):
    url, folder = shared_postgres.new_database(), shutil.copytree(MIGRATIONS[0].parent, tmp_path / "migrations")
    monkeypatch.setattr(SchemaManager, "get_migrations_path", lambda: str(folder))
    with psycopg.connect(url, autocommit=True) as database:
        database.execute(SchemaManager.get_schema())
        prepare_queue(url)
        (folder / "03.99.00_01_pre_sample.sql").write_text("ALTER TABLE procrastinate_jobs ADD sample integer")
        for _ in range(2):
            prepare_queue(url)
        assert database.execute("SELECT count(sample) FROM procrastinate_jobs").fetchall() == [(0,)]
    (folder / "03.99.00_50_post_sample.sql").write_text("ALTER TABLE procrastinate_jobs ADD sample integer")
    with pytest.raises(StateError, match=r"03\.99\.00_50_post_sample\.sql failed"):
        prepare_queue(url)
