"""A fault in the groups neither gives access nor takes it, and keeps no leaver in."""

import pytest

from tests.support.site import crowd, write_table


@pytest.fixture
def groups(site):
    site.source["groups"] = {"path": "groups.csv", "key": "name", "members": "members"}

    def export(**members):
        write_table(site.folder / "groups.csv", [{"name": name, "members": keys} for name, keys in members.items()])

    return export


def test_a_leavers_number_is_not_taken_for_a_group(site, groups):
    groups(**{"1": "1|2", "2": "3|4"})
    site.load(crowd(4))
    del site.people["2"]
    site.run()
    assert site.server.groups() == {"1": {"u1"}, "2": {"u3", "u4"}}


@pytest.mark.parametrize("expression", ["'app' in groups", "groups | select('eq', 'app') | list | length > 0"])
def test_a_bad_group_disables_none_of_its_members(site, groups, expression):
    site.map["active"] = f"{{{{ {expression} }}}}"
    groups(app="1|2|3", other="4")
    site.load(crowd(4))
    groups(app="1|2|03", other="4")
    assert list(site.run(code=1).errors) == ["app"]
    assert site.server.active() == {"u1", "u2", "u3"}


def test_a_bad_group_admits_none_whom_it_keeps_out(site, groups):
    site.users["where"] = "'blocked' not in groups"
    groups(blocked="1")
    site.load(crowd(4))
    groups(blocked="1|03")
    site.run(code=1)
    assert set(site.server.users()) == {"u2", "u3", "u4"}


def test_a_bad_group_keeps_no_leaver_and_takes_nobody_out_of_its_holder(site, groups):
    site.users["where"] = "'app' in groups"
    groups(app="1|2|3", holder="inner|3", inner="2")
    site.load(crowd(3))
    groups(app="1|2|3", holder="inner|3", inner="02")
    del site.people["3"]
    site.run(code=1)
    assert (site.server.active(), site.server.groups()["holder"]) == ({"u1", "u2"}, {"u2"})


def test_a_leaver_whom_a_keyless_group_row_keeps_is_named(site, groups):
    groups(a="1")
    site.load(crowd(2))
    groups(**{"a": "1", "": "2"})
    del site.people["2"]
    first = site.run(code=1).job["errors"][0]
    assert (first["keeps_access"], first["message"].endswith("u2.")) == (True, True)


def test_a_group_that_the_source_lacks_is_mentioned(site, groups):
    site.users["where"] = "'blockd' not in groups"
    groups(blocked="1")
    site.people = crowd(1)
    assert "The source has no group 'blockd'" in site("plan").out
