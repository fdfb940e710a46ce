"""Searching, exporting, pruning and forgetting."""

import csv
import io
import time

from syncd.state.store import open_store
from tests.support.site import crowd, person


def test_filters(site_on_either, monkeypatch):
    site, now = site_on_either, time.time()
    monkeypatch.setattr(time, "time", lambda: now - 3 * 86400)
    site.load(crowd(2, teams="a"))
    monkeypatch.setattr(time, "time", lambda: now)
    site.people["1"]["login"] = "renamed"
    site.run()
    [entry] = site.journal("--since", "1d")
    assert (entry["run"], entry["before"], entry["after"]) == ("2", {"userName": "u1"}, {"userName": "renamed"})
    assert len(site.journal("--until", time.strftime("%Y-%m-%d", time.localtime(now - 3 * 86400)))) == 5
    assert [e["op"] for e in site.journal("--key", "U1")] == ["create", "add_member", "update"]
    assert site.journal("--run", "2") == [entry]
    assert site.journal("--job", "other") == site.journal("--failed") == []


def test_csv_holds_no_formula(site):
    site.load({"=1+1": person("@SUM(A1);-2"), "2": person("zoë")})
    text = site("log", "--csv").out
    rows = list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))
    assert text.startswith("\ufeff")
    assert sorted((row["key"], row["name"]) for row in rows) == [("'=1+1", "'@SUM(A1);'-2"), ("2", "zoë")]


def test_retention(site_on_either, monkeypatch):
    site = site_on_either
    site.config["journal"] = {"retention": "30d"}
    site.load(crowd(2))
    later = time.time() + 31 * 86400
    monkeypatch.setattr(time, "time", lambda: later)
    del site.people["1"]
    site.run()
    assert [entry["op"] for entry in site.journal()] == ["disable"]


def test_quiet_runs_do_not_pile_up(site, monkeypatch):
    monkeypatch.setattr("syncd.state.runs.QUIET_RUNS_KEPT", 2)
    site.load(crowd(1))
    for _ in range(6):
        site.run()
    with open_store(site.folder / "state.db") as store:
        assert [run.id for run in store.runs.recent("staff", 100)] == [7, 6, 5, 1]


def test_a_forgotten_leaver_leaves_no_personal_data_and_can_return(site_on_either):
    site = site_on_either
    row = person("wanda", first="Wandamaria", teams="a")
    site.load({"1": row, "2": person("bob", teams="a")})
    del site.people["1"]
    site.run()
    site("state", "forget", "staff", "wanda")
    assert "anda" not in site("log", "--json").out + site.stored_bytes().decode(errors="replace")
    assert (site.journal("--key", "1"), len(site.journal("--key", "2")), len(site.journal())) == ([], 2, 7)
    site.assert_quiet()
    assert site("reconcile", "--json").job["drift"] == []
    site.people["1"] = row
    assert site.run().counts == {"enable": 1, "add_member": 1}
    assert "knows nobody" in site("state", "forget", "staff", "nobody", code=2).err
