"""`type: http`"""

import csv
import gzip
import io
import json
from urllib.parse import unquote

import pytest
from pydantic import ValidationError

from syncd.connector import SourceError
from tests.sources.contract import SourceContract
from tests.sources.web import open_source, read
from tests.support.http import Answer, Front, refuse

POST = {"method": "POST", "body": {}}
PAGINGS = {
    "link": {},
    "next_url": {"paging": {"next_url": "more"}},
    "cursor": {"paging": {"cursor": "after", "parameter": "from"}},
    "cursor in a body": {"paging": {"cursor": "after", "parameter": "from", "in_body": True}} | POST,
    "offset": {"paging": {"offset": "from"}},
    "page": {"paging": {"page": "page"}},
    "csv": {"records": None},
}


class Lists:
    """Serves each of `lists` at its path, in pages of two."""

    def __init__(self, front, way="link"):
        self.front, self.way, self.lists = front, way, {}
        self.groups = {"members": "members"}
        front.on(self._answer, path="/list/")

    def endpoint(self, path, **more):
        return {"url": f"{self.front.origin}/list/{path}", "key": "id", "records": "items"} | PAGINGS[self.way] | more

    def settings(self, **users):
        lists = {"users": self.endpoint("users", **users), "groups": self.endpoint("groups", **self.groups)}
        return {"type": "http", "backoff": "1ms", **lists}

    def _answer(self, request, _):
        asked, items = request.query | (request.json if request.body else {}), self.lists[unquote(request.path)[6:]]
        start = int(asked.get("from", 2 * int(asked.get("page", 1)) - 2))
        page, after = items[start : start + 2], start + 2 if items[start + 2 :] else None
        link = after and f"{request.path}?from={after}"
        headers = {"Link": f'<{link}>; rel="next"'} if link and self.way in ("link", "csv") else {}
        if self.way == "csv":
            return Answer(200, as_csv(page), headers)
        more = {"next_url": {"more": link}, "cursor": {"after": after}}.get(self.way.split()[0], {})
        return Answer(200, {"items": page, **more}, headers)


def as_csv(rows):
    writer = csv.DictWriter(text := io.StringIO(), rows[0])
    writer.writeheader()
    writer.writerows({name: "|".join(v) if isinstance(v, list) else v for name, v in row.items()} for row in rows)
    return text.getvalue().encode()


@pytest.fixture
def front():
    with Front(None, ecids=False) as front:
        yield front


class Stage(Lists):
    login, given_name = "id", "profile_first"

    def fill(self, people, teams):
        flat = self.way == "csv"
        self.lists["users"] = [
            {"id": login, **({"profile.first": name} if flat else {"profile": {"first": name}})}
            for login, name in people.items()
        ]
        self.lists["groups"] = [{"id": f"of {name}", "name": name, "members": logins} for name, logins in teams.items()]
        self.lists |= {f"of {name}": [{"id": login} for login in logins] for name, logins in teams.items()}
        if self.way in ("offset", "next_url"):
            self.groups = {"members_from": self.endpoint("{key}")}

    def open(self):
        return open_source(self.settings())

    def damage(self):
        self.front.on(refuse(500), path="/users", skip=1)
        self.front.rules.reverse()


class TestContract(SourceContract):
    @pytest.fixture(params=PAGINGS)
    def stage(self, request, front):
        return Stage(front, request.param)


def answering(front, *answers, **users):
    """Settings for a list whose requests get these answers, and then the last again."""
    for answer in answers:
        given = answer if isinstance(answer, Answer) else Answer(200, answer)
        front.on(lambda *_, given=given: given, times=float("inf") if answer is answers[-1] else 1)
    return {"type": "http", "backoff": "1ms", "users": {"url": f"{front.origin}/users", "key": "id", **users}}


ONE = [{"id": "1"}]


@pytest.mark.parametrize(
    ("answer", "users", "words"),
    [
        ({"data": ONE}, {}, "`records: data`"),
        ({"data": None}, {"records": "data"}, "no list at data"),
        ({"error": "try later"}, {"records": "data"}, "no list at data"),
        (b"", {}, "empty"),
        (Answer(204), {"records": "data"}, "not JSON"),
        (Answer(202, []), {}, "202"),
        (b"<html><body>Sign in</body></html>", {}, "users"),
        (b'[{"id": "1"}, {"id"', {}, "cut short"),
        ({"data": ONE, "total": 2}, {"records": "data", "total": "total"}, "counts 2 records and lists 1"),
        ({"data": ONE, "nextPageToken": "b"}, {"records": "data"}, "says that there are more"),
        ({"data": ONE, "meta": {"total": 9}}, {"records": "data"}, "counts 9 records"),
        (Answer(200, ONE, {"X-Total-Count": "60"}), {}, "counts 60 records"),
        ({"data": ONE, "after": "b"}, {"records": "data", "paging": {"cursor": "aftr", "parameter": "a"}}, "more"),
        (Answer(200, ONE, {"Link": '</b>; rel="next"'}), {"paging": {"next_url": "more"}}, "Link header"),
        ({"data": ONE, "errors": [{"message": "denied"}]}, {"records": "data"}, "denied"),
        (Answer(200, gzip.compress(b"id\n1\n2\n" * 99)[:-9], {"Content-Encoding": "gzip"}), {}, "cut short"),
        (
            {"data": ONE, "next": "/users?b"},
            {"records": "data", "paging": {"next_url": "next"}},
            "leads back to an earlier page",
        ),
        (ONE, {"paging": {"page": "p"}}, "ignores `p`"),
        ([*ONE, {"id": "2"}], {"paging": {"offset": "skip"}}, "ignores `skip`"),
        (Answer(200, ONE, {"Link": '<http://127.0.0.2:9/users>; rel="next"'}), {}, "only to the configured host"),
        (Answer(302, b"", {"Location": "http://127.0.0.2:9/users"}), {}, "302"),
    ],
)
def test_a_reply_that_is_no_whole_list_fails_the_read(front, answer, users, words):
    with pytest.raises(SourceError, match=words):
        read(answering(front, answer, **users))


def test_pages_by_number_are_held_against_the_count_that_they_state(front):
    pages = {"data": ONE, "totalElements": 2}, {"data": []}
    with pytest.raises(SourceError, match="counts 2 records and lists 1"):
        read(answering(front, *pages, records="data", paging={"page": "p"}))


def test_a_missing_page_ends_a_list_that_has_all_that_it_counts(front):
    assert (
        len(read(answering(front, {"data": ONE, "count": 1}, Answer(404), records="data", paging={"page": "p"}))) == 1
    )


def test_a_value_that_differs_in_each_reply_cuts_no_list_short(front):
    def answer(request, _):
        people = [{"id": key, "photo": len(front.requests)} for key in range(7)][int(request.query["from"]) :][:3]
        return Answer(200, {"items": people, "total": 7})

    front.on(answer)
    users = Lists(front, "offset").endpoint("users", total="total")
    assert [one.key for one in read({"type": "http", "users": users})] == list("0123456")


def test_members_who_shift_between_pages_are_read_again(front):
    def one_leaves(*_):
        del lists.lists["all"][0]

    lists, people = Lists(front, "page"), [{"id": key} for key in "abcd"]
    lists.lists = {"users": people, "groups": [{"id": "all"}], "all": list(people)}
    lists.groups = {"members_from": lists.endpoint("{key}")}
    front.on(one_leaves, path="/all", skip=1, times=1)
    front.rules.reverse()
    assert [sorted(group.members) for group in read(lists.settings(), kind="groups")] == [list("bcd")]


def test_fields_with_one_flat_name_are_never_mixed(front):
    [user] = read(answering(front, [{"_id": "x", "id": "1", "user": {"name": "Ann"}, "user_name": "alee"}]))
    [value] = user.fields["user_name"]
    assert (user.key, "user.name or user_name" in value.complaint("user_name")) == ("1", True)


def test_a_cursor_can_go_deep_into_the_body(front):
    paging = {"cursor": "end", "parameter": "variables.after", "in_body": True}
    pages = {"e": ONE, "end": "b"}, {"e": [{"id": "2"}]}
    read(answering(front, *pages, records="e", paging=paging, method="POST", body={"variables": {"n": 1}}))
    assert front.requests[1].json == {"variables": {"n": 1, "after": "b"}}


@pytest.mark.parametrize("end", [Answer(404), {"data": [], "hasMore": True}])
def test_pages_by_number_do_not_end_while_there_are_more(front, end):
    with pytest.raises(SourceError):
        read(answering(front, {"data": ONE, "count": 1, "hasMore": True}, end, records="data", paging={"page": "p"}))


@pytest.mark.parametrize("way", ["offset", "page"])
def test_a_filter_that_empties_a_page_ends_no_list(front, way):
    lists = Lists(front, way)
    lists.lists["users"] = [{"id": key, "robot": key in "2345"} for key in "0123456"]
    assert [one.key for one in read(lists.settings(records="items[?!robot]"))] == list("016")


def test_a_name_may_end_in_a_dot(front):
    [user] = read(answering(front, [{"Nr.": "1", "Austrittsdat.": "2020"}], key="Nr."), "austrittsdat")
    assert (user.key, user.fields["austrittsdat"]) == ("1", ["2020"])


def test_keys_stay_text(front):
    body = b'[{"id": 3332883884017713238}, {"id": 1.10}, {"id": "007"}, {"id": 0}, {"id": null}, {"id": [1, 2]}]'
    assert [one.key for one in read(answering(front, body))] == ["3332883884017713238", "1.10", "007", "0", None, None]


def test_a_deletion_between_two_pages_skips_nobody(front):
    def delete_the_first(*_):
        del lists.lists["users"][0]

    lists = Lists(front, "offset")
    lists.lists["users"] = [{"id": str(number)} for number in range(6)]
    front.on(delete_the_first, skip=2, times=1)
    front.rules.reverse()
    assert [one.key for one in read(lists.settings())] == list("012345")


def test_a_would_be_leaver_must_be_missing_twice(front):
    lists = Lists(front, "page")
    lists.lists["users"] = [{"id": key} for key in "124"]
    source = open_source(lists.settings())
    list(source.read("users", frozenset()))
    lists.lists["users"].append({"id": "3"})
    assert source.overlooked("users", ["3", "5"]) == {"3"}


def test_oktas_reset_time_is_waited_for(front):
    limit = {"X-Rate-Limit-Limit": "600", "X-Rate-Limit-Remaining": "0", "X-Rate-Limit-Reset": "172800"}
    settings = answering(front, Answer(429, {}, limit | {"Date": "Fri, 02 Jan 1970 00:00:00 GMT"}), ONE)
    with pytest.raises(SourceError, match="wait"):
        read(settings)


def test_a_field_that_nobody_has_is_an_error_unless_it_is_optional(front):
    settings = answering(front, ONE)
    with pytest.raises(SourceError, match="`optional`"):
        read(settings, "left_on")
    settings["users"]["optional"] = "left_on"
    assert len(read(settings, "left_on")) == 1


def test_a_search_by_post_sends_its_body_and_is_repeated_after_a_fault(front):
    body = {"showInactive": True}
    assert len(read(answering(front, Answer(502), {"e": ONE}, method="POST", body=body, records="e"))) == 1
    assert [json.loads(request.body) for request in front.requests] == [body, body]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"users": {"url": "http://hr.example.com/u", "key": "id"}}, "clear text"),
        ({"groups": {"url": "https://other.example.com/g", "key": "id", "members": "m"}}, "one host"),
        ({"groups": {"url": "https://hr.example.com/g", "key": "id"}}, "`members` or `members_from`"),
        ({"users": {"url": "https://hr.example.com/u", "key": "id", "records": "a..b"}}, "not a valid JMESPath"),
        ({"users": {"url": "https://hr.example.com/u", "key": "id", "paging": {"cursor": "c"}}}, "`parameter`"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, words):
    with pytest.raises(ValidationError, match=words):
        open_source({"type": "http", "users": {"url": "https://hr.example.com/u", "key": "id"}} | changes)
