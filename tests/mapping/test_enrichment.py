"""Joins, the clock, and groups from an attribute, through to the server."""

from datetime import datetime, timedelta

import pytest

from syncd.core.errors import SourceError
from syncd.core.records import Record
from syncd.engine import reading
from syncd.mapping.nesting import MAX_NESTING, Nesting
from tests.support.site import crowd, write_table


@pytest.fixture
def payroll(site):
    site.config["sources"]["payroll"] = {"type": "csv", "users": {"path": "payroll.csv", "key": "row"}}
    site.job["join"] = [{"source": "payroll", "by": {"login": "account"}}]
    site.map["title"] = "{{ payroll.post }}"
    site.people = crowd(2)

    def export(*pairs):
        rows = [{"row": row, "account": account, "post": post} for row, (account, post) in enumerate(pairs)]
        write_table(site.folder / "payroll.csv", rows, ["row", "account", "post"])

    return export


def titles(site):
    return {user["userName"]: user.get("title") for user in site.server.all_users()}


def test_a_change_in_the_joined_source_alone_is_synced(site, payroll):
    payroll(("U1", "Cook"))
    site.run()
    assert titles(site) == {"u1": "Cook", "u2": None}
    payroll(("U1", "Chef"), ("u2", "Cook"))
    site.run()
    assert titles(site) == {"u1": "Chef", "u2": "Cook"}


def test_an_incomplete_joined_source_fails_the_run(site, payroll):
    payroll(("u1", "Cook"))
    site.run()
    payroll()
    assert "payroll" in site.run(code=1).errors[None]
    (site.folder / "payroll.csv").write_text('row,account,post\n1,u2,x\n2,u1,"Co')
    assert "payroll.csv" in site.run(code=1).errors[None]
    assert titles(site) == {"u1": "Cook", "u2": None}


def test_two_partners_or_a_required_one_missing_are_reported(site, payroll):
    site.job["join"][0]["required"] = True
    payroll(("u1", "Cook"), ("u1", "Chef"))
    errors = site.run(code=1).errors
    assert ("several partners" in errors["1"], "no partner" in errors["2"]) == (True, True)


def test_dates_switch_an_account_although_the_source_is_the_same(site, monkeypatch):
    class Clock(datetime):
        day_ = datetime.fromisoformat("2030-05-31T12:00Z")

        @classmethod
        def now(cls, zone=None):
            return cls.day_.astimezone(zone)

    monkeypatch.setattr(reading, "datetime", Clock)
    site.job["timezone"] = "UTC"
    site.map["active"] = "{{ starts | date <= today and not ends | date < today }}"
    site.people = crowd(1, starts="1 Jun 2030", ends="02.06.2030")
    seen = []
    for _ in range(4):
        site.run()
        seen.append(site.server.users()["u1"]["active"])
        Clock.day_ += timedelta(days=1)
    assert seen == [False, True, True, False]


def test_groups_from_an_attribute(site):
    site.job["groups"] = {"from_attribute": "title", "map": {"displayName": "post-{{ name }}"}}
    site.load(crowd(2, title="Cook"))
    site.people["2"]["title"] = "Chef"
    site.run()
    assert site.server.groups() == {"post-Cook": {"u1"}, "post-Chef": {"u2"}}


def test_nesting_has_a_limit():
    def chain(depth):
        groups = [
            Record(str(n), f"line {n}", {}, members=[f"u{n}"], subgroups=[str(n + 1)] * (n < depth))
            for n in range(depth + 1)
        ]
        return Nesting(groups, flatten=True).members("0")

    assert len(chain(MAX_NESTING)) == MAX_NESTING + 1
    with pytest.raises(SourceError, match="limit of 100"):
        chain(MAX_NESTING + 1)


def test_a_missing_partner_matters_only_in_scope_and_keeps_no_leaver(site, payroll):
    site.job["join"][0]["required"] = True
    site.job["groups"], site.users["where"] = {"from_attribute": "payroll.post"}, "title != 'left'"
    payroll(("u1", "Cook"), ("u2", "Cook"))
    site.run()
    payroll(("u1", "Cook"))
    site.people = crowd(3)
    site.people["2"]["title"] = "left"
    assert list(site.run(code=1).errors) == ["3"]
    assert (site.server.active(), site.server.groups()) == ({"u1"}, {"Cook": {"u1"}})


def test_a_rounded_link_is_no_missing_partner(site, payroll):
    payroll(("u1", "Cook"), ("u2", "Chef"))
    site.run()
    payroll(("u1", "Cook"), ("1.23E+11", "Chef"))
    assert "rounded" in site.run(code=1).errors[None]
    assert titles(site)["u2"] == "Chef"


def test_one_source_cannot_be_joined_twice(site, payroll):
    site.job["join"] *= 2
    assert "joined twice" in site("preview", "staff", code=2).err


def test_a_filler_on_both_sides_of_a_join_gives_short_messages(site, payroll):
    site.job["join"][0]["by"], site.people = {"title": "account"}, crowd(300, title="0")
    payroll(*[("0", "Cook")] * 300)
    errors = site.run(code=1).errors
    assert len(errors) == 300
    assert all(message.count("payroll.csv") == 3 and "and more" in message for message in errors.values())
