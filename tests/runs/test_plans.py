"""`plan`, saved plans and `apply`."""

import json

import pytest

from tests.support.http import refuse
from tests.support.site import crowd, person


@pytest.fixture
def planned(site):
    site.load(crowd(3, teams="a"))
    site.people = {
        "1": person("u1", first="Anna", teams="a"),
        "2": person("u2", teams="a"),
        "4": person("u4", teams="a"),
    }
    site("plan", "--out", "plan.json")
    return site


def test_plan_reads_like_a_diff_and_changes_nothing(planned):
    assert planned("plan").out.splitlines()[1:] == [
        "  - disable user u3  (key 3; not in the source)",
        "      active  true -> false",
        "  - remove u3 from a",
        "  + create user u4  (key 4)",
        '      externalId                    "4"',
        "      active                        true",
        '      userName                      "u4"',
        '      name.givenName                "U4"',
        '      name.familyName               "Sample"',
        '      emails[type eq "work"].value  "u4@example.com"',
        "  ~ update user u1  (key 1)",
        '      name.givenName  "U1" -> "Anna"',
        "  + add u4 to a",
        "staff: 1 user to create, 1 user to update, 1 user to disable, "
        "1 membership to add, 1 membership to remove, 2 unchanged",
    ]
    assert planned.front.writes() == []
    assert planned("plan", "--json").job["counts"] == planned.run().job["counts"]


def test_a_first_plan_can_be_applied_and_leaves_no_state(site_on_either):
    site = site_on_either
    site.people = crowd(2, teams="a")
    site("plan", "--out", "plan.json")
    assert not (site.folder / "state.db").exists()
    site("apply", "plan.json")
    assert site.server.groups() == {"a": {"u1", "u2"}}
    site.assert_quiet()


def test_apply_does_the_plan_whatever_the_source_now_says(planned):
    planned.people = {"7": person("other")}
    planned("apply", "plan.json")
    assert planned.server.active() == planned.server.groups()["a"] == {"u1", "u2", "u4"}
    assert planned.server.users()["u1"]["givenName"] == "Anna"
    assert "applied already" in planned("apply", "plan.json", code=1).err


def test_a_quiet_run_does_not_make_a_plan_stale(planned):
    planned.people = crowd(3, teams="a")
    planned.assert_quiet()
    assert planned("apply", "plan.json", "--json").counts["disable"] == 1


@pytest.mark.parametrize(
    ("move_on", "cause"),
    [
        (lambda site: site.run("--only", "1"), "the state of job 'staff' has changed"),
        (lambda site: site.server.add_user("u4"), "u4, which it creates, now exists"),
        (lambda site: site.server.change("u1", "name.givenName", "Hand"), "name.givenName of u1 has changed"),
        (lambda site: site.server.delete_user("u1"), "u1 was deleted on the target"),
        (lambda site: site.target.update(url=site.target["url"] + "/other"), "it was made for"),
    ],
)
def test_a_stale_plan_is_refused(planned, move_on, cause):
    move_on(planned)
    assert cause in planned("apply", "plan.json", "--json", code=1).errors[None]
    assert planned.front.writes() == []


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text[:200], "cut short"),
        (lambda text: "[]", "not a saved plan"),
        (lambda text: text.replace("Anna", "Edited"), "was edited"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "newer syncd"),
    ],
)
def test_a_damaged_plan_is_refused(planned, change, cause):
    path = planned.folder / "plan.json"
    path.write_text(change(path.read_text()))
    assert cause in planned("apply", "plan.json", code=1).err


def test_a_plan_survives_reformatting(planned):
    path = planned.folder / "plan.json"
    assert path.stat().st_mode & 0o777 == 0o600
    path.write_text("\ufeff" + json.dumps(json.loads(path.read_text()), sort_keys=True, indent=1), newline="\r\n")
    planned("apply", "plan.json")
    assert "u4" in planned.server.users()


def test_a_password_is_sent_and_never_kept_or_shown(site):
    secret = "Sample-initial-pw"
    site.map |= {"password": "{{ pw }}", "nickName": "{{ pw }}-nick"}
    site.users["sensitive"] = ["nickName"]
    site.people = {"1": person("ann", pw=secret), "2": person("bob", pw=secret)}
    site.front.on(refuse(400, f"{secret} is too weak"), "POST", body='"bob"')
    results = [site("preview", "staff"), site("plan", "--out", "plan.json"), site("apply", "plan.json", code=1)]
    assert [request.json["password"] for request in site.front.writes()] == [secret, secret]
    assert site.server.raw_user("ann")["nickName"] == f"{secret}-nick"
    site.people["1"]["pw"] = f"{secret}2"
    results += [site.run(code=1), site("explain", "staff", "1"), site("explain", "staff", "1", "--json")]
    results += [site("log", "--json"), site("status"), site("reconcile")]
    kept = site.stored_bytes() + (site.folder / "plan.json").read_bytes()
    assert secret not in "".join(result.out + result.err for result in results) + kept.decode(errors="replace")
    assert site.target["auth"]["bearer"].encode() not in kept


@pytest.mark.parametrize("name", ["state.db", "syncd.yaml"])
def test_out_overwrites_nothing_but_a_plan(planned, name):
    assert "is not a saved plan" in planned("plan", "--out", name, code=2).err
    planned("plan", "--out", "plan.json")
    assert planned.run().counts["create"] == 1
