"""The state's format, its copies, and what happens when it is damaged or full."""

import resource
import shutil
import sqlite3
from contextlib import closing
from threading import Event

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlmodel import SQLModel

from syncd.settings.config import load_config
from syncd.state.schema import MIGRATIONS, REVISIONS
from syncd.state.store import open_store
from tests.support.http import refuse
from tests.support.machine import eventually
from tests.support.site import crowd


def test_the_migrations_give_the_models(site_on_either):
    site_on_either.save()
    with open_store(load_config(site_on_either.folder / "syncd.yaml").state) as store:
        assert compare_metadata(MigrationContext.configure(store.database.connection), SQLModel.metadata) == []
    assert tuple(script.revision for script in ScriptDirectory(MIGRATIONS).walk_revisions())[::-1] == REVISIONS


def test_files_are_private(site):
    modes = {}

    def look(request, forward):
        modes.update({path.name: path.stat().st_mode & 0o77 for path in site.folder.glob("state.db*")})
        return forward()

    site.front.on(look, "POST")
    site.load(crowd(1))
    assert modes == dict.fromkeys(["state.db", "state.db-wal", "state.db-shm", "state.db.locks"], 0)


def newer(path):
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE alembic_version SET version_num = '9999'")


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda path: path.write_bytes(b"not a database" * 100), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "is damaged"),
        (newer, "written by a newer syncd"),
    ],
)
def test_a_state_that_cannot_be_used_stops_every_write(site, damage, words):
    site.load(crowd(1))
    damage(site.folder / "state.db")
    before, site.people = (site.folder / "state.db").read_bytes(), crowd(2)
    assert words in site.run(code=1).errors[None]
    assert (site.front.writes(), (site.folder / "state.db").read_bytes()) == ([], before)
    assert words in site("status", code=1).err


def test_on_a_full_disk_nothing_is_sent_without_its_intent(site):
    site.load(crowd(1))
    site.target["bulk"], site.people = False, crowd(400)
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (400_000,) * 2)  # noqa: E731
    process = site.spawn("run", preexec_fn=limit)
    assert process.wait() == 1
    assert "The disk is full" in process.log.read_text()
    assert "Traceback" not in process.log.read_text()
    assert 1 < len(site.server.users()) < 400
    assert site.server.users().keys() <= {entry["name"] for entry in site.journal()}
    del site.target["bulk"]
    site.run()
    assert len(site.server.users()) == 400


def test_a_backup_in_mid_run_can_be_restored(site_on_either):
    site = site_on_either
    site.load(crowd(2))
    site.people, release = crowd(3), Event()
    site.front.on(lambda request, forward: (release.wait(), forward())[1], "POST")
    site.front.requests.clear()
    process = site.spawn("run")
    eventually(site.front.writes, "the run's request")
    for _ in range(2):
        assert site("state", "backup", "backup.db", "--json").json["rows"]["journal"] == 3
    release.set()
    assert process.wait() == 0
    site.config["state"] = str(shutil.copy(site.folder / "backup.db", site.folder / "restored.db"))
    site.assert_quiet()
    assert [entry["status"] for entry in site.journal()] == ["ok"] * 3
    assert "is not a backup" in site("state", "backup", "people.csv", code=2).err


def test_a_copy_to_postgres_is_whole(site, shared_postgres):
    site.front.on(refuse(400), "POST", body='"u8"')
    site.people = crowd(8, teams="é|Z|a")
    site.run(code=1)
    site.people = crowd(2, teams="é|Z|a")
    held = site.run(code=3).run
    site("pause", "staff")
    before, url = (site.journal(), site.status()), shared_postgres.new_database()
    site("state", "copy", url)
    site.config["state"] = url
    assert (site.journal(), site.status()) == before
    assert site("apply", held, "--json").run == "3"
    assert site.server.active() == {"u1", "u2"}
    del site.config["state"]
    refused = site("state", "copy", url, code=2)
    assert "already holds a state" in refused.err
    assert shared_postgres.password not in refused.err


@pytest.mark.parametrize("size", [0, 1, 7, 512, 1100])
def test_many_rows_are_stored_with_their_gaps(site_on_either, size):
    rows = [(number, None, None if number % 3 == 0 else "text", None if number else 1.5) for number in range(size)]
    site_on_either.save()
    with open_store(load_config(site_on_either.folder / "syncd.yaml").state) as store:
        store.database.run("CREATE TABLE sample (number INTEGER, never INTEGER, mostly TEXT, once FLOAT)")
        store.database.together("INSERT INTO sample VALUES ...", rows)
        assert store.database.rows("SELECT * FROM sample ORDER BY number") == rows
