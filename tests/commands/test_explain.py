import pytest

from tests.support.site import crowd, person


@pytest.fixture
def synced(site):
    site.users["where"] = "title != 'guest'"
    site.load(crowd(3, teams="a") | {"4": person("visitor", title="guest")})
    return site


def test_one_screen_has_every_step(synced):
    synced.people["1"] |= {"first": "Anna", "teams": "b"}
    text = synced("explain", "staff", "U1").out
    ecid = synced.journal("--key", "1")[0]["ecid"]
    for part in (
        "u1 (key 1) has an active account.",
        "people.csv line 2",
        "In scope: `title != 'guest'` is true.",
        '"Anna"  but the target has "U1"  <- {{ first }}',
        "a  added by syncd, and not in the source now; a member on the target",
        "+ add u1 to b",
        f"create user u1  (key 1, ECID {ecid}",
    ):
        assert part in text, text
    assert len(text.splitlines()) < 45


def test_why_someone_lacks_access(synced):
    told = synced("explain", "staff", "visitor@example.com", "--json").json
    assert (told["key"], told["in_scope"], told["target"], told["changes"]) == ("4", False, None, [])
    assert synced.front.writes() == []
    del synced.people["2"]
    synced.run()
    told = synced("explain", "staff", "u2", "--json").json
    assert (told["scope"], told["target"]["values"]["active"]) == ("Not in the source.", False)
    assert [entry["op"] for entry in told["history"]][-2:] == ["disable", "remove_member"]


def test_it_explains_what_it_can_while_a_side_is_down(synced):
    (synced.folder / "people.csv").write_text("")
    assert "has an active account" in synced("explain", "staff", "1", code=1).out
    synced.people["1"]["first"] = "New"
    synced.front.stop()
    assert '"New"' in synced("explain", "staff", "1", code=1).out


def test_an_unknown_or_ambiguous_name(synced):
    assert "Did you mean 'u1'?" in synced("explain", "staff", "uu1", code=1).err
    assert "fits 4 people" in synced("explain", "staff", "sample", code=2).err


def test_it_gives_the_verdicts_that_the_plan_follows(synced):
    synced.people["1"] |= {"login": "", "teams": "b"}
    del synced.people["2"]
    told = {key: synced("explain", "staff", key, "--json").json for key in "1234"}
    assert [one["verdict"] for one in told.values()] == ["in doubt", "leaver", "unchanged", "unmanaged"]
    assert [line["reason"] for line in told["2"]["groups"]] == ["the user is out of scope"]
    text = synced("explain", "staff", "1").out
    assert "Verdict: in doubt; its record cannot be read or mapped." in text
    assert "No write for b: a user who is in doubt or in conflict gets nothing new." in text


def test_a_login_that_two_records_want_is_its_holders(synced):
    synced.people["2"]["login"] = "u1"
    told = synced("explain", "staff", "u1", "--json").json
    assert (told["key"], told["verdict"]) == ("1", "unchanged")


def test_a_newcomer_who_wants_a_leavers_name_is_not_overlooked(synced):
    synced.people["1"]["title"] = "guest"
    synced.run()
    synced.people["9"] = person("u1")
    assert "fits 2 people" in synced("explain", "staff", "u1", code=None).err
