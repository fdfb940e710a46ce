"""The guides that use the sample HR export, against a real scim2-server."""

import csv
import time

import pytest


def logins(names):
    return {f"{name}@example.com" for name in names.split()}


EVERYONE = logins("ada bo cy di eli fay")


@pytest.fixture
def configured(site, guide):
    page = guide("hr-export", site)
    page.follow("The export", "Write the config")
    return page


@pytest.fixture
def loaded(configured):
    configured.follow("The first run")
    return configured


def test_hr_export(site, loaded):
    assert site.server.active() == set(site.server.users()) == EVERYONE
    loaded.follow("A joiner and a leaver", "Leave it running")
    assert site.server.active() == logins("ada cy di eli fay mo")
    assert site.server.groups() == {"Engineering": logins("ada mo"), "Sales": logins("cy di eli fay")}
    assert not loaded.unread


@pytest.mark.usefixtures("loaded")
def test_held_run(site, guide):
    page = guide("held-run", site)

    def hold():
        page.follow("Cause one, for practice")
        held = int(site.status()["held"]["run"])
        page.own |= {" 17": f" {held}", " 18": f" {held + 1}"}
        page.follow("See what is held")
        assert site.server.active() == EVERYONE

    hold()
    page.follow("If the source is wrong")
    assert site.status()["status"] == "ok"
    hold()
    page.follow("If the source is right")
    assert site.server.active() == logins("ada bo")
    page.follow("If you released it by mistake")
    assert (site.server.active(), site.server.groups()["Sales"]) == (EVERYONE, logins("cy di eli fay"))
    assert not site.status()["paused"]
    assert not page.unread


@pytest.mark.usefixtures("loaded")
def test_emergency(site, guide):
    page = guide("emergency", site)
    page.follow("Block the person", "Make sure")
    assert (site.server.active(), site.server.groups()["Engineering"]) == (EVERYONE - logins("ada"), logins("bo"))
    page.follow("End the block")
    assert (site.server.active(), site.server.groups()["Engineering"]) == (EVERYONE, logins("ada bo"))
    assert not page.unread


def test_audit(site, guide, loaded):
    loaded.follow("A joiner and a leaver")
    site.server.set_active("bo@example.com", True)
    site.server.add_user("contractor@example.com")
    page = guide("audit", site, {"2026-03-31": time.strftime("%F"), "2026-01-01": "2020-01-01"})
    page.follow("First, compare with the app", *sorted(page.unread - {"First, compare with the app"}))
    assert "bo@example.com" not in site.server.active()
    access, changes = (
        list(csv.DictReader((site.folder / name).read_text("utf-8-sig").splitlines()))
        for name in ("access.csv", "changes.csv")
    )
    assert {row["name"] for row in access if row["active"] == "true"} == logins("ada cy di eli fay mo")
    assert [row["name"] for row in changes if row["op"] == "disable"] == ["bo@example.com"] * 2


def test_taking_over(site, guide, configured):
    configured.host.write("/etc/syncd/credentials/app-token", site.target["auth"]["bearer"])
    ids = {
        login: site.server.add_user(login, login.split("@")[0].title(), email=login, externalId=f"old-{login}")
        for login in logins("ada bo cy di eli hana admin")
    }
    ids["fay@example.com"] = site.server.add_user("f.sample", "Fay", email="fay@example.com", externalId="old-6")
    page = guide("taking-over", site)
    page.follow("Protect your own accounts", "Read the plan", "Run it", "Find the accounts that are left over")
    assert {user["userName"]: user["id"] for user in site.server.all_users()} == ids
    assert site.server.active() == EVERYONE | logins("admin")
    assert "relink" not in (site.folder / "etc/syncd/syncd.yaml").read_text()
    assert not page.unread
