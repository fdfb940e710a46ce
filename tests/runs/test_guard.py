"""What a bad export may not do."""

import pytest

from tests.support.http import refuse
from tests.support.site import crowd, person, write_table


def edit(site, keys, **values):
    for key in keys:
        site.people[str(key)] |= values


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda site: [site.people.pop(str(key)) for key in range(1, 5)], "4 of 10 users would be disabled"),
        (lambda site: site.people.clear(), "the source has no users, but 10 are managed"),
        (lambda site: edit(site, range(1, 5), title="off"), "4 of 10 users would be disabled"),
        (lambda site: edit(site, range(1, 5), email=""), "4 of 10 users would be renamed or lose a value"),
        (lambda site: site.map.update(userName="x-{{ login }}"), "10 of 10 users would be renamed"),
        (lambda site: edit(site, range(1, 5), teams=""), "4 of 10 memberships would be removed"),
        (lambda site: edit(site, range(1, 11), teams="b"), "10 of 10 memberships would be removed"),
    ],
)
def test_a_great_loss_is_held_and_writes_nothing(site, damage, reason):
    site.map["active"] = "{{ title != 'off' }}"
    site.load(crowd(10, teams="a"))
    damage(site)
    assert reason in site("plan", code=3).out
    result = site.run(code=3)
    assert result.job["status"] == "held"
    assert reason in " ".join(result.job["held"])
    assert site.front.writes() == []


def test_small_losses_pass(site):
    site.load(crowd(4, teams="a|b|c"))
    site.people = crowd(1, teams="a|b|c")
    assert site.run().counts == {"disable": 3, "remove_member": 9}


def test_a_new_policy_that_deletes_earlier_leavers_is_held(site):
    site.load(crowd(6))
    site.people = crowd(1)
    site("apply", site.run(code=3).run)
    site.users["on_missing"] = "delete"
    assert "5 of 6 users would be disabled or deleted" in site.run(code=3).job["held"][0]


def test_the_limits_are_settings(site):
    site.load(crowd(30))
    site.people = crowd(26)
    site("plan")
    site.job["guard"] = {"max_count": 3}
    site("plan", code=3)
    site.job["guard"] = {"max_percent": 13}
    site("plan", code=3)


def test_apply_releases_a_held_run_once(site_on_either):
    site = site_on_either
    site.load(crowd(6))
    site.people = crowd(2)
    held = site.run(code=3).run
    assert site.run(code=3).run == held
    assert (site.status()["status"], site.status()["held"]["run"]) == ("held", held)
    assert site("apply", held, "--json").counts == {"disable": 4}
    assert (site.server.active(), site.status()["held"]) == ({"u1", "u2"}, None)
    assert "applied already" in site("apply", held, code=1).err
    site.assert_quiet()


def test_only_the_current_held_plan_can_be_applied(site):
    site.load(crowd(8))
    site.people = crowd(2)
    first = site.run(code=3).run
    site.people = crowd(3)
    second = site.run(code=3).run
    assert f"run {second} now holds another plan" in site("apply", first, code=1).err
    site.people = crowd(8)
    site.run()
    assert "stale" in site("apply", second, code=1).err
    assert (len(site.server.active()), site.status()["status"]) == (8, "ok")


@pytest.mark.parametrize("let_through", [False, True])
def test_joiners_wait_unless_let_through(site, let_through):
    site.job["guard"] = {"let_through": let_through}
    site.load(crowd(6, teams="a"))
    site.people = {"1": person("u1", first="New", teams="a"), "9": person("new", teams="a")}
    held = site.run(code=3)
    assert held.counts == ({"create": 1, "update": 1, "add_member": 1} if let_through else {})
    assert len(site.server.active()) == 6 + let_through
    site.run(code=3)
    site("apply", held.run)
    assert (site.server.active(), site.server.groups()) == ({"u1", "new"}, {"a": {"u1", "new"}})
    site.assert_quiet()


def rewrite(site, change):
    path = site.folder / "people.csv"
    path.write_bytes(change(path.read_bytes()))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: data[:-22], "people.csv"),
        (lambda data: b"", "empty"),
        (lambda data: data.replace(b"first", b"frist"), "has no field 'first'. Did you mean 'frist'?"),
        (lambda data: data.replace(b"U2", b'"U2'), "quote"),
    ],
)
def test_an_incomplete_export_fails_before_any_write(site, change, cause):
    site.load(crowd(3))
    rewrite(site, lambda data: change(data.replace(b"U1", b"New")))
    result = site.run(code=1)
    assert (result.job["status"], site.front.writes()) == ("failed", [])
    assert cause in result.errors[None]


def test_a_bad_row_is_no_leaver(site):
    site.load(crowd(3, teams="a") | {"4": person("u4", teams="own")})
    rewrite(site, lambda data: data.replace(b"U4,", b"U4,,").replace(b"U1", b"New"))
    result = site.run(code=1)
    assert "line 5" in result.errors["4"]
    assert result.counts == {"update": 1, "failed": 1}
    assert site.server.groups()["own"] == {"u4"}


def test_nobody_is_removed_while_a_key_is_unreadable(site):
    site.load(crowd(3, teams="a"))
    site.people = {"1": person("u1", teams="a"), "1.23E+11": person("u2", teams="a"), "4": person("u4")}
    result = site.run(code=1)
    assert "disables nobody who is missing" in result.errors[None]
    assert site.server.active() == {"u1", "u2", "u3", "u4"}
    assert site.server.groups() == {"a": {"u1", "u2", "u3"}}


def test_apply_spares_a_name_protected_since(site):
    site.load(crowd(8) | {"99": person("admin")})
    site.people = crowd(3)
    held = site.run(code=3).run
    site.users["protect"] = ["admin"]
    assert "now under `protect`" in site("apply", held, code=1).err
    assert "admin" in site.server.active()


def test_apply_after_let_through_keeps_failing_records_visible(site):
    site.job["guard"] = {"let_through": True}
    site.load(crowd(8))
    site.people = crowd(3) | {"50": person("refused")}
    site.front.on(refuse(400), "POST")
    held = site.run(code=3).run
    assert "refused" in str(site.status())
    site("apply", held)
    assert [row["name"] for row in site.status()["failing"]] == ["refused"]


def test_only_keeps_the_jobs_held_plan(site):
    site.load(crowd(2, teams="a") | {"3": person("u3", teams="b|c|d|e|f")})
    site.people = {"1": person("u1", teams="a"), "3": person("u3", teams="a")}
    held = site.run(code=3).run
    site.run("--only", "3", code=1)
    assert site.status()["held"]["run"] == held


def test_only_a_person_does_not_delete_the_group_with_that_key(site):
    site.source["groups"] = {"path": "groups.csv", "key": "gid", "members": "member"}
    rows = [{"gid": str(n), "name": f"g{n}", "member": "1"} for n in range(1, 11)]
    write_table(site.folder / "groups.csv", rows)
    site.load(crowd(3))
    write_table(site.folder / "groups.csv", rows[9:])
    site.run(code=3)
    site.run("--only", "2")
    assert "g2" in site.server.groups()


def test_inactive_people_who_would_be_deleted_in_time_count_when_they_leave(site):
    site.map["active"] = "{{ title != 'on leave' }}"
    site.users["delete_after"] = "1d"
    site.load(crowd(5, title="on leave"))
    site.people = crowd(1, title="on leave")
    assert "4 of 5 users" in site.run(code=3).job["held"][0]


def test_a_new_grace_period_does_not_delete_earlier_leavers_unasked(site):
    site.load(crowd(6))
    site.people = crowd(1)
    site("apply", site.run(code=3).run)
    site.users["delete_after"] = "0s"
    assert "5 of 6 users" in site.run(code=3).job["held"][0]
