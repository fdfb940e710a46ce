"""What a release stored must open whole in every later one. Add a folder for a new format; never change one.

Each folder has a state, a plan saved from it, what that release printed of them, and the server's data then.
"""

import json
import shutil
from pathlib import Path

import pytest

RELEASES = sorted(Path(__file__).with_name("stored").iterdir())
ADDRESS = "http://127.0.0.1:8080/v2"


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def stored(request, site, monkeypatch):
    shutil.copytree(request.param, site.folder, dirs_exist_ok=True)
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


def test_its_runs_can_be_undone(stored):
    stored("undo", "2", "--yes")
    assert (stored.server.users()["u1"]["givenName"], "u7" in stored.server.groups()["a"]) == ("U1", True)
