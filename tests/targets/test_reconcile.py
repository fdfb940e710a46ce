"""`reconcile`, beyond what the contract suite asks of each dialect."""

from tests.support.site import crowd


def test_a_changed_value_and_a_deleted_account_are_restored(site_on_either):
    site = site_on_either
    site.load(crowd(3, teams="a"))
    site.server.change("u1", "name.givenName", "By hand")
    site.server.change("u1", "nickName", "not ours")
    site.server.delete_user("u2")
    site.server.add_user("guest")
    site.server.add_member("a", "guest")
    text = site("reconcile", code=4).out
    assert 'name.givenName is "By hand", not "U1"' in text
    assert "missing   user u2" in text
    assert "unmanaged guest in group a" in text
    assert site.status()["drift"] == 2
    site("reconcile", "--repair")
    user = site.server.raw_user("u1")
    assert (user["name"]["givenName"], user["nickName"]) == ("U1", "not ours")
    assert (site.server.groups(), site.status()["drift"]) == ({"a": {"u1", "u2", "u3", "guest"}}, 0)


def test_a_repair_goes_through_the_guard(site):
    site.load(crowd(5))
    for key in site.people:
        site.server.change(f"u{key}", "userName", f"renamed{key}")
    held = site("reconcile", "--repair", "--json", code=3).run
    assert site.front.writes() == []
    site.assert_quiet()
    site("apply", held)
    assert site.server.active() == {f"u{key}" for key in site.people}


def test_a_protected_groups_members_are_no_drift(site):
    site.load(crowd(3, teams="a"))
    site.job["groups"] = {"protect": ["a"]}
    site.server.remove_member("a", "u1")
    assert site("reconcile", "--json").job["drift"] == []
