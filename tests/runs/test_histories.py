"""Generated histories of edits, failed requests, lost replies, lying servers and interrupted runs."""

import tempfile
from copy import deepcopy
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from syncd.state.journal import Journal
from tests.doubles.web import ENTERPRISE
from tests.support.http import Front, lose_reply, lose_request, refuse
from tests.support.lies import Lag, ignore, ignore_and_show, proxys_404
from tests.support.scim import RealScim
from tests.support.site import NO_GUARD, Site, person

keys = st.sampled_from("2345")
FAULTS = {
    "refused": refuse(400),
    "broken": refuse(500),
    "throttled": refuse(429),
    "unauthorised": refuse(401),
    "reply lost": lose_reply,
    "request lost": lose_request,
}


class Crash(BaseException):
    """Passes every handler, as the end of a process would."""


class Histories(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.front = Front(RealScim(bulk={"maxOperations": 3}))
        self.front.start()
        site = self.site = Site(Path(self.folder.name), self.front)
        self.server = site.server
        site.job["guard"] = NO_GUARD
        site.map |= {"title": "{{ title }}", "enterprise:manager": "{{ boss }}"}
        site.target |= {"concurrency": 1, "backoff": "1ms", "settle": "10ms"}
        # Someone who stays, since the guard holds a source that is empty.
        site.people = {"1": person("anchor", teams="all", boss="")}
        self.away = {key: person(f"u{key}", boss="") for key in "2345"}
        self.server.add_user("foreign")
        self.server.add_group("all")
        self.server.add_member("all", "foreign")
        self.foreign = self.server.raw_user("foreign")
        self.names_given = 0
        self.swapped = False
        self.bulk = patch("connectors.scim.target.FEWEST_WORTH_IT", 2)

    @initialize(policy=st.sampled_from(["disable", "delete"]), bulk=st.booleans())
    def choose(self, policy, bulk):
        self.site.users["on_missing"] = policy
        self.site.target["bulk"] = bulk
        self.bulk.start()

    def teardown(self):
        self.bulk.stop()
        self.front.stop()
        self.folder.cleanup()

    def row(self, key):
        return self.site.people.get(key) or self.away[key]

    @rule(some=st.sets(keys, min_size=1))
    def join_or_leave(self, some):
        for key in sorted(some):
            here, there = (self.away, self.site.people) if key in self.away else (self.site.people, self.away)
            there[key] = here.pop(key)

    @rule(
        key=keys,
        title=st.sampled_from(["", "x", "y"]),
        email=st.sampled_from(["", "a@example.com", "b@example.com"]),
        teams=st.sampled_from(["", "a", "b", "a|b", "all"]),
        boss=keys | st.just(""),
    )
    def edit(self, key, **values):
        self.row(key).update(values)

    @rule(key=keys)
    def rename(self, key):
        self.names_given += 1
        self.row(key)["login"] = f"name{self.names_given}"

    @rule(one=keys, other=keys)
    def swap_names(self, one, other):
        people = self.site.people
        if one in people and other in people:
            self.settle()
            people[one]["login"], people[other]["login"] = people[other]["login"], people[one]["login"]
            self.swapped = True

    @rule(
        fault=st.sampled_from(sorted(FAULTS)),
        method=st.sampled_from(["write", None]),
        skip=st.integers(0, 6),
        times=st.sampled_from([1, 2, 50]),
    )
    def run_with_faults(self, fault, method, skip, times):
        self.front.on(FAULTS[fault], method, skip=skip, times=times)
        result = self.site.run(code=None)
        self.front.rules.clear()
        self.assert_true_to_the_server(result)

    @rule(
        lie=st.sampled_from(["ignored", "ignored and shown", "lag", "proxy"]),
        skip=st.integers(0, 3),
        times=st.sampled_from([1, 3, 50]),
        some=st.sets(keys),
        key=keys,
        teams=st.sampled_from(["", "a", "a|b", "all"]),
    )
    def run_with_lies(self, lie, skip, times, some, key, teams):
        self.join_or_leave(some)
        self.edit(key, teams=teams, title=lie)
        lag = Lag(self.front)
        if lie == "lag":
            self.front.on(lag)
        elif lie == "proxy":
            self.front.on(proxys_404, skip=skip * 3, times=times)
        else:
            self.front.on(ignore if lie == "ignored" else ignore_and_show(self.front), "write", skip=skip, times=times)
        result = self.site.run(code=None)
        self.front.rules.clear()
        lag.catch_up()
        self.assert_true_to_the_server(result)

    def assert_true_to_the_server(self, result):
        assert result.code in (0, 1)
        assert "unexpected" not in result.errors.get(None, "")
        if result.code == 0:
            self.assert_converged()

    @rule(commits=st.integers(0, 4))
    def run_and_crash(self, commits):
        """Ends the run after some requests were answered, and before their outcomes are stored."""
        conclude, remaining = Journal.conclude, iter(range(commits))

        def or_crash(journal, run, outcomes):
            outcomes = list(outcomes)
            if outcomes and next(remaining, None) is None:
                raise Crash
            conclude(journal, run, outcomes)

        with patch.object(Journal, "conclude", or_crash), patch("syncd.engine.execute._SECONDS_BETWEEN_COMMITS", 60):
            try:
                self.site.run(code=None)
            except Crash:
                return

    def held(self):
        """What the target grants: each active account's values, and the groups."""
        users = self.server.all_users()
        keys = {user["id"]: user.get("externalId") for user in users}
        return {
            user["externalId"]: (
                user["userName"],
                user.get("title", ""),
                next((email["value"] for email in user.get("emails", ())), ""),
                keys.get(user.get(ENTERPRISE, {}).get("manager", {}).get("value"), ""),
            )
            for user in users
            if user["active"] and user["userName"] != "foreign"
        }, {name: members for name, members in self.server.groups().items() if members}

    def confirmed(self, users):
        """Without an attribute whose every write was ignored so far, as long as syncd says that it never saw it."""
        notices = " ".join(self.site.status()["notices"])
        names = ("userName", "title", "emails", "manager")
        return {
            key: [v for name, v in zip(names, row, strict=True) if name not in notices] for key, row in users.items()
        }

    def assert_converged(self):
        people, (users, groups) = self.site.people, self.held()
        linked = {user.get("externalId") for user in self.server.all_users()}
        assert self.confirmed(users) == self.confirmed(
            {
                key: (row["login"], row["title"], row["email"], row["boss"] if row["boss"] in linked else "")
                for key, row in people.items()
            }
        )
        wanted = {"all": {"foreign"}}
        for row in people.values():
            for team in filter(None, row["teams"].split("|")):
                wanted.setdefault(team, set()).add(row["login"])
        assert groups == wanted == self.server.groups()
        self.site.assert_quiet()

    @rule()
    def settle(self):
        result = self.site.run(code=None)
        if result.code and self.swapped:
            # A name that passed to another while its holder left is a conflict, by design.
            assert all("has left the source" in message for message in result.errors.values()), result.errors
            for key in result.errors:
                self.rename(key)
            result = self.site.run()
        assert result.code == 0, result.errors
        self.assert_converged()

    @rule(some=st.sets(keys), key=keys, teams=st.sampled_from(["", "a", "c"]), boss=keys)
    def run_and_undo(self, some, key, teams, boss):
        self.settle()
        before = self.held()
        self.join_or_leave(some)
        self.rename(key)
        self.edit(key, title="undone", teams=teams, boss=boss)
        result = self.site.run()
        if result.counts:
            self.site("undo", result.run, "--yes")
            assert self.held() == before

    @rule(some=st.sets(keys), key=keys)
    def plan_and_apply(self, some, key):
        self.settle()
        self.join_or_leave(some)
        self.edit(key, title="planned", teams="b|c")
        planned, people = self.site("plan", "--json", "--out", "plan.json"), deepcopy(self.site.people)
        self.site.people = {"9": person("later")}
        assert self.site("apply", "plan.json", "--json").counts == planned.counts
        self.site.people = people
        self.assert_converged()

    @invariant()
    def nothing_exists_twice_and_the_foreigner_is_untouched(self):
        ids = [user["externalId"] for user in self.server.all_users() if "externalId" in user]
        assert len(ids) == len(set(ids))
        assert "foreign" in self.server.groups()["all"]
        assert self.server.raw_user("foreign") == self.foreign


# All histories count as one test, which shares its core with others.
TestHistories = pytest.mark.timeout(600)(Histories.TestCase)
# Shrinking a history would take many minutes.
TestHistories.settings = settings(max_examples=40, stateful_step_count=12, phases=[Phase.generate])
