"""What a release stored must open whole in every later one. Add a folder for a new format; never change one.

Each folder has a state, a plan saved from it, what was printed of them, and the server's data then.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData, insert

from syncd.settings.config import load_config
from syncd.state.database import Database
from syncd.state.schema import MIGRATIONS, backup_path
from tests.support.site import person

RELEASES = sorted(Path(__file__).with_name("stored").iterdir())
ADDRESS = "http://127.0.0.1:8080/v2"


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, site_on_either, monkeypatch):
    site = site_on_either
    shutil.copytree(request.param, site.folder, dirs_exist_ok=True)
    if "state" in site.config:
        into_postgres(site.folder / "state.db", site.config["state"])
    site.then = json.loads((site.folder / "then.json").read_text())
    site.people, site.job["groups"] = site.then["people"], {}
    site.users |= site.then["users"]
    site.config["journal"] = {"retention": "36000d"}
    # The state knows the server by the port that it had then.
    monkeypatch.setattr(
        "connectors.scim.target.ScimTarget.address", property(lambda _: ADDRESS, lambda *_: None), raising=False
    )
    ids = iter(resource["id"] for resource in site.then["server"])
    site.server.storage.generate_id = lambda *_: next(ids)
    for resource in site.then["server"]:
        site.server.http.post(f"/{resource['meta']['resourceType']}s", json=resource).raise_for_status()
    del site.server.storage.generate_id
    return site


def into_postgres(file, url):
    """In the format that the file has, as that release would have stored it there."""
    with closing(Database(url)) as database, closing(sqlite3.connect(file)) as old, database.transaction():
        [(revision,)] = old.execute("SELECT version_num FROM alembic_version")
        database.connection.begin()
        config = Config(attributes={"connection": database.connection})
        config.set_main_option("script_location", str(MIGRATIONS))
        command.upgrade(config, revision)
        tables = MetaData()
        tables.reflect(database.connection)
        old.row_factory = sqlite3.Row
        for name in tables.tables.keys() - {"alembic_version"}:
            if rows := [dict(row) for row in old.execute(f"SELECT * FROM {name}")]:
                database.execute(insert(tables.tables[name]), rows)
        database.run("SELECT setval(pg_get_serial_sequence('run', 'id'), max(id)) FROM run")


def within(old, new):
    """Later releases may add keys."""
    if isinstance(old, dict):
        return {key: within(value, new[key]) for key, value in old.items()}
    return [within(*pair) for pair in zip(old, new, strict=True)] if isinstance(old, list) else new


def test_the_journal_and_the_status_are_whole(stored):
    assert within(stored.then["journal"], stored.journal()) == stored.then["journal"]
    assert within(stored.then["status"], stored.status()) == stored.then["status"]


@pytest.mark.parametrize("plan", ["plan.json", "3"], ids=["saved", "held"])
def test_its_plans_can_be_applied(stored, plan):
    stored("apply", plan)
    assert (stored.server.active(), stored.server.groups()) == ({"u1", "u9"}, {"a": {"u1", "u9"}})
    stored.assert_quiet()


def test_its_held_plan_is_shown_with_those_who_keep_access(stored):
    assert stored("show", "3", "--json").keeping_access == {"u2", "u3", "u4", "u5", "u6"}
    assert len(stored.status()["waiting"]) == 5


def test_its_runs_can_be_undone(stored):
    stored("undo", "2", "--yes")
    assert (stored.server.users()["u1"]["givenName"], "u7" in stored.server.groups()["a"]) == ("U1", True)


@pytest.mark.parametrize("stored", RELEASES[1:], ids=lambda path: path.name, indirect=True)
def test_its_lessons_and_safeguards_hold(stored):
    stored.users["map"]["title"] = "{{ title }}"
    told = stored("reconcile", code=None).out
    assert "does not keep title of users" in told
    assert "a: PATCH with a list may have taken other members away" in told


@pytest.mark.parametrize("stored", RELEASES[3:], ids=lambda path: path.name, indirect=True)
def test_its_watch_is_whole(stored, monkeypatch):
    [then] = stored.then["watches"]
    stored.job["watch"] = True
    stored.save()
    assert stored.status()["watches"][0]["status"] == "stopped"
    monkeypatch.setattr("syncd.state.watches._SECONDS_UNTIL_STALE", float("inf"))
    assert within([then], stored.status()["watches"]) == [then]


@pytest.mark.parametrize("stored", RELEASES[4:], ids=lambda path: path.name, indirect=True)
def test_its_unproven_member_is_added_again(stored):
    stored.server.remove_member("a", "u2")
    stored.people |= {key: person(f"u{key}", title="1", teams="a") for key in "23456"}
    stored.run()
    assert "u2" in stored.server.groups()["a"]


@pytest.mark.parametrize("stored", RELEASES[5:], ids=lambda path: path.name, indirect=True)
def test_its_write_is_found_by_the_request_id(stored):
    [entry] = stored.journal("--ecid", "sample-request")
    assert (entry["op"], entry["key"], entry["request_id"]) == ("create", "1", "sample-request")


@pytest.mark.parametrize("stored", RELEASES[6:], ids=lambda path: path.name, indirect=True)
def test_its_block_and_its_adjustment_hold(stored):
    assert stored("status", "--json").json["blocks"] == stored.then["blocks"]
    assert "unlinked" in stored("access", "--at", stored.then["before_the_adjustment"]).out
    stored.job["guard"], stored.people["10"] = {"max_percent": 100}, person("blocked")
    stored.run()
    assert "blocked" not in stored.server.users()


@pytest.mark.parametrize("stored", RELEASES[8:], ids=lambda path: path.name, indirect=True)
def test_its_failed_reconcile_is_still_told(stored):
    stored.job["reconcile"] = {"schedule": "@daily"}
    assert "sample failure" in stored("status").out


def test_its_journal_tells_who_had_access(stored):
    first_load = max(entry["time"] for entry in stored.then["journal"] if entry["run"] == "1")
    known = {one["name"] for one in stored("access", "--json", "--at", first_load.replace("Z", ".999Z")).lines}
    assert {f"u{number}" for number in range(1, 8)} <= known


@pytest.mark.parametrize("stored", RELEASES[7:], ids=lambda path: path.name, indirect=True)
def test_its_undelivered_alert_still_waits(stored):
    stored.config["alerts"] = {"urls": "json://127.0.0.1/sample"}
    assert stored("status", "--json").json["undelivered"] == stored.then["undelivered"]


def edit_as_stored(site, *statements):
    """Without opening the state, which would migrate it."""
    site.save()
    with closing(Database(load_config(site.folder / "syncd.yaml").state)) as database:
        for statement in statements:
            database.run(*statement)


def test_its_leaver_comes_back_although_active_is_no_longer_mapped(stored):
    stored.job["guard"], stored.users["map"]["active"] = {"max_percent": 100}, None
    stored.people["7"] = person("u7", title="1")
    stored.run()
    assert "u7" in stored.server.active()


@pytest.mark.parametrize("stored", [RELEASES[8]], ids=["0009"], indirect=True)
def test_its_marks_say_which_accounts_come_back(stored):
    marks = {"2": b"blocked", "3": b"blocked while off", "4": b"may be off", "5": b"blocked, vouched"}
    disable = "UPDATE link SET digest = ?, attributes = replace(attributes, ?, ?) WHERE key = ?"
    edit_as_stored(stored, *((disable, mark, '"active":true', '"active":false', key) for key, mark in marks.items()))
    for key in marks:
        stored.server.set_active(f"u{key}", False)
        stored.people[key] = person(f"u{key}", title="1")
    stored.job["guard"], stored.users["map"]["active"] = {"max_percent": 100}, None
    stored.run()
    assert stored.server.active() & {f"u{key}" for key in marks} == {"u2", "u4", "u5"}


from_1_0 = pytest.mark.parametrize("stored", [RELEASES[0]], ids=["1.0"], indirect=True)


def rows_of(file):
    with closing(sqlite3.connect(file)) as state:
        tables = [name for (name,) in state.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {name: set(state.execute(f"SELECT * FROM {name}")) for name in tables}


@from_1_0
def test_it_is_backed_up_in_its_own_format_before_the_migration(stored, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(stored.folder))
    before = rows_of(stored.folder / "state.db")
    stored("status")
    [backup] = stored.folder.glob("*backup*")
    assert (backup.name.endswith(".db.format-0001.backup"), backup.stat().st_mode & 0o77) == (True, 0)
    assert rows_of(backup) == before


@from_1_0
def test_it_is_not_migrated_without_its_backup(stored, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(stored.folder))
    stored.save()
    with closing(Database(load_config(stored.folder / "syncd.yaml").state)) as database:
        backup_path(database, "0001").mkdir()
    assert "was not upgraded" in stored("status", code=1).err
    with closing(Database(load_config(stored.folder / "syncd.yaml").state)) as database:
        assert database.rows("SELECT * FROM alembic_version") == [("0001",)]


@from_1_0
def test_an_echo_that_is_an_old_value_is_drift_and_a_respelling_is_not(stored):
    [renamed] = [entry for entry in stored.then["journal"] if (entry["op"], entry["run"]) == ("update", "2")]
    old, new = (renamed[side]["name.givenName"] for side in ("before", "after"))
    stored.server.change("u1", "name.givenName", old)
    stored.server.change("u2", "name.givenName", "Made up by the server")
    edit_as_stored(
        stored,
        ("UPDATE link SET echo = ? WHERE key = '1'", json.dumps({"name.givenName": [new, old]})),
        ("UPDATE link SET echo = ? WHERE key = '2'", json.dumps({"name.givenName": ["U2", "Made up by the server"]})),
    )
    found = stored("reconcile", "--json", code=4).job["drift"]
    assert [(one["key"], one["actual"]) for one in found] == [("1", {"name.givenName": old})]


@from_1_0
def test_an_ignored_rename_is_drift_although_only_signs_differ(stored):
    stored.server.change("u1", "userName", "u.1")
    edit_as_stored(
        stored,
        ("UPDATE link SET echo = ? WHERE key = '1'", json.dumps({"userName": ["u1", "u.1"]})),
        (
            "UPDATE journal SET before = ?, after = ? WHERE key = '1' AND op = 'update' AND run = 2",
            *(json.dumps({"userName": name}) for name in ("u.1", "u1")),
        ),
    )
    found = stored("reconcile", "--json", code=4).job["drift"]
    assert [(one["key"], one["actual"]) for one in found] == [("1", {"userName": "u.1"})]


@from_1_0
def test_a_user_whose_adoption_was_refused_gets_the_link_and_can_leave(stored):
    edit_as_stored(
        stored,
        ("DELETE FROM link WHERE key = '2'",),
        ("UPDATE journal SET op = 'adopt', status = 'failed', before = after WHERE key = '2' AND op = 'create'",),
    )
    stored.job["guard"] = {"max_percent": 100}
    assert "2" not in stored.people
    stored.run()
    assert (stored.server.active(), stored.server.groups()) == ({"u1", "u9"}, {"a": {"u1", "u9"}})
