"""A condition is not true merely because it gives text."""

import pytest

from tests.support.site import crowd, person


@pytest.mark.parametrize(
    "where",
    [
        "enabled",
        "enabled | lower and last != 'x'",
        "last == 'x' or enabled",
        "not (not enabled)",
        "enabled.lower()",
        "enabled if last else false",
        "{{ 'true' if enabled == 'True' else 'false' }}",
        "{% if enabled == 'True' %}{{ login }}{% else %}no{% endif %}",
        "{% set wanted = ['True'] %}{{ enabled in wanted }}",
    ],
)
def test_a_cell_that_says_false_takes_someone_out_of_scope(site, where):
    site.users["where"] = where
    site.load(crowd(2, enabled="True"))
    site.people["2"]["enabled"] = "FALSE"
    site.run()
    assert site.server.active() == {"u1"}


@pytest.mark.parametrize("active", ["enabled and last != 'x'", "last != 'x' and enabled", "true if enabled else false"])
def test_it_disables_and_gives_no_role(site, active):
    site.map |= {"active": f"{{{{ {active} }}}}", "roles": "{{ 'admin' if enabled else 'guest' }}"}
    site.load(crowd(1, enabled="True") | {"2": person("u2", enabled="False")})
    assert site.server.active() == {"u1"}
    assert [site.server.raw_user(name)["roles"][0]["value"] for name in ("u1", "u2")] == ["admin", "guest"]


def test_a_word_that_may_mean_no_is_in_doubt_until_the_config_says(site):
    site.users["where"] = "enabled"
    site.load(crowd(2, enabled="Y"))
    site.people["2"]["enabled"] = "N"
    site.people["3"] = person("u3", enabled="0")
    result = site.run(code=1)
    assert (result.keeping_access, site.server.active()) == ({"u2"}, {"u1", "u2"})
    assert "`enabled | bool(empty=false)`" in result.errors["2"]
    site.users["where"] = "enabled | bool(empty=false)"
    site.run()
    assert site.server.active() == {"u1"}


def test_asking_whether_a_cell_is_filled_in_still_works(site):
    site.users["where"] = "last != ''"
    site.map["roles"] = "{{ country if country else 'none' }}"
    site.map |= {"title": "{{ 'abroad' if country else 'here' }}", "active": "{{ enabled or 'yes' }}"}
    site.load({"1": person("u1", last="Nee", country="NO", enabled=""), "2": person("u2", country="", enabled="no")})
    assert (site.server.active(), site.server.raw_user("u1")["title"]) == ({"u1"}, "abroad")


@pytest.mark.parametrize(
    "where",
    ["{{ title }} = 'x'", "{{ title == 'x' }} AND {{ last }}", "{{ title == 'x' }} {{ last }}", "not {{ title }}"],
)
def test_an_operator_outside_the_braces_is_refused(site, where):
    site.users["where"], site.people = where, crowd(1)
    told = site("run", code=2)
    assert "outside the {{ }} is plain text" in " ".join((told.out + told.err).split())
    assert site.server.users() == {}


def test_an_or_between_cells_that_disagree_is_in_doubt_until_the_config_says(site):
    site.map["active"] = "{{ staff or guest or intern }}"
    cells = {"1": ("TRUE", "FALSE", ""), "2": ("FALSE", "", "no"), "3": ("FALSE", "TRUE", ""), "4": ("", "N", "Y")}
    site.people = {key: person(f"u{key}", staff=a, guest=b, intern=c) for key, (a, b, c) in cells.items()}
    assert set(site.run(code=1).errors) == {"3", "4"}
    assert (set(site.server.users()), site.server.active()) == ({"u1", "u2"}, {"u1"})
    site.map["active"] = "{{ staff or guest == 'TRUE' or intern | bool(empty=false) }}"
    site.run()
    assert site.server.active() == {"u1", "u3", "u4"}
