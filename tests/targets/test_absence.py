"""What a proxy, a lagging replica or a poor listing says is no proof that a resource is gone."""

import signal
import time
from itertools import count
from threading import Timer

import pytest

from connectors.scim import paging
from tests.support.http import Answer, refusal, refuse
from tests.support.lies import proxys_404
from tests.support.scim import RealScim
from tests.support.site import NO_GUARD, crowd, person


@pytest.mark.parametrize("policy", ["disable", "delete"])
@pytest.mark.parametrize("path", ["", "/Users/"], ids=["everywhere", "on single resources"])
@pytest.mark.parametrize("fault", [proxys_404, refuse(404), lambda *_: Answer(404)], ids=["text", "JSON", "empty"])
def test_a_404_that_is_not_about_the_account_drops_no_link(site, fault, path, policy):
    site.job["guard"], site.users["on_missing"] = NO_GUARD, policy
    site.load(crowd(6, teams="a"))

    def from_now_on(request, forward):
        site.front.on(fault, path=path)
        return fault(request, forward)

    site.front.on(from_now_on, "write", path, times=1)
    site.people = crowd(1, teams="a")
    errors = site.run(code=1).job["errors"]
    assert {error["key"] for error in errors if error["keeps_access"]} >= set("23456")
    site.front.rules.clear()
    site.run()
    assert (site.server.active(), site.server.groups()) == ({"u1"}, {"a": {"u1"}})


def test_a_server_whose_own_404_is_plain_text_is_believed(site):
    site.load(crowd(2))
    site.server.delete_user("u1")
    site.front.on(lambda request, forward: proxys_404(request, forward) if (a := forward()).status == 404 else a)
    del site.people["1"]
    assert "was deleted on the target" in site.run().job["notices"][0]


@pytest.mark.parametrize("external_id", ["1", None])
def test_a_leavers_account_under_a_new_id_is_not_given_up(site, external_id):
    site.load(crowd(2))
    site.server.delete_user("u1")
    site.server.add_user("u1", **({"externalId": external_id} if external_id else {}))
    del site.people["1"]
    if external_id:
        assert site.run().counts == {"disable": 1}
    else:
        [error] = site.run(code=1).job["errors"]
        assert (error["keeps_access"], "may be theirs" in error["message"]) == (True, True)
        site.server.set_active("u1", False)
        site.run()
    assert site.server.active() == {"u2"}


@pytest.mark.parametrize("kind", ["Groups", "Users"])
def test_what_was_just_made_is_waited_for(site, kind):
    site.target["settle"] = "3s"
    new = {}

    def slow_to_show(request, forward):
        hidden = [id_ for id_, shown_at in new.items() if time.monotonic() < shown_at]
        if any(id_ in request.path for id_ in hidden):
            return refusal(404, "no such resource")
        if any(id_.encode() in request.body for id_ in hidden):
            return refusal(400, "no such member")
        answer = forward()
        if answer.status == 201 and kind in request.path:
            new[answer.json["id"]] = time.monotonic() + 1
        elif answer.body and "Resources" in answer.json:
            shown = [one for one in answer.json["Resources"] if one["id"] not in hidden]
            answer.body = {"totalResults": len(shown), "Resources": shown}
        return answer

    site.front.on(slow_to_show)
    assert site.load(crowd(2, teams="a")).counts == {"create": 3, "add_member": 2}
    assert site.server.groups() == {"a": {"u1", "u2"}}


def test_a_create_that_was_sent_long_after_its_intent_is_waited_for(site):
    site.target |= {"concurrency": 1, "settle": "2s"}
    site.people = {"1": person("u1", teams="a|b|c|d")}

    def kill_and_finish_later(request, forward):
        process.kill()
        landing.append(Timer(1.5, forward))
        landing[0].start()

    landing = []
    site.front.on(lambda request, forward: (time.sleep(0.8), forward())[1], "POST", "/Groups", times=3)
    site.front.on(kill_and_finish_later, "POST", "/Groups", times=1)
    process = site.spawn("run")
    assert process.wait() == -signal.SIGKILL
    site.run()
    landing[0].join()
    assert site.server.groups() == {team: {"u1"} for team in "abcd"}


def pages_of_ten(request, forward):
    """With the size of the page as the total."""
    if "filter" in request.query:
        return forward()
    answer = forward(f"count=10&startIndex={request.query.get('startIndex', 1)}")
    return Answer(200, answer.json | {"totalResults": len(answer.json["Resources"])})


def test_a_total_that_is_the_size_of_the_page_ends_no_listing(site, make_site):
    site.load(crowd(25))
    site.front.on(lambda r, forward: pages_of_ten(r, forward) if r.path.endswith("/Users") else forward(), "GET")
    (site.folder / "state.db").unlink()
    assert site.run().counts == {"adopt": 25}
    follower = make_site()
    follower.config["sources"]["hr"] = {"type": "scim", **site.server.target_settings(site.front.origin)}
    del follower.users["map"]
    assert follower.run().counts == {"create": 25}


def test_after_a_conflict_accounts_are_looked_up_one_by_one(site):
    site.load(crowd(25))
    (site.folder / "state.db").unlink()

    def first_page_only(request, forward):
        request.query.pop("startIndex", None)
        return pages_of_ten(request, forward) if request.path.endswith("/Users") else forward()

    site.front.on(first_page_only, "GET")
    assert site.run().counts == {"adopt": 25}


@pytest.mark.parametrize("status", [404, 412])
def test_where_no_match_is_an_error_a_listing_is_used_and_remembered(site, status):
    def no_match_is_an_error(request, forward):
        answer = forward()
        return refusal(status) if "filter" in request.query and not answer.json.get("Resources") else answer

    site.front.on(no_match_is_an_error, "GET")
    site.server.add_user("u1")
    assert site.load(crowd(1)).counts == {"adopt": 1}
    assert site.load(crowd(2)).counts == {"create": 1}
    assert not any("filter" in request.query for request in site.front.requests)


def test_an_account_that_a_filter_lists_twice_is_one(site):
    def twice(request, forward):
        found = forward().json.get("Resources", []) * 2
        return Answer(200, {"totalResults": len(found), "Resources": found})

    site.server.add_user("u1")
    site.front.on(lambda request, forward: twice(request, forward) if "filter" in request.query else forward(), "GET")
    assert site.load(crowd(1)).counts == {"adopt": 1}


def test_a_server_that_cannot_read_by_id_is_read_back_by_its_listing(make_site):
    site = make_site(RealScim())
    site.front.on(refuse(501), "GET", "/Users/")
    site.load(crowd(2))
    del site.people["1"]
    assert site.run().counts == {"disable": 1}


@pytest.mark.parametrize("is_empty", [True, False])
def test_a_list_that_never_ends_fails(monkeypatch, is_empty):
    monkeypatch.setattr(paging, "MOST_ITEMS", 5000)
    numbers = count(1)

    def page(_):
        number = str(next(numbers))
        return {"Resources": [] if is_empty else [{"id": number}], "nextCursor": number}

    with pytest.raises(paging.IncompleteList, match="does not end"):
        list(paging.Listing(page, "GET /Users", 100, cursors=True))
    assert next(numbers) // 1000 == (1 if is_empty else 5)
