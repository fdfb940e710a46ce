"""Seeded histories of leaves, returns and blocks, for each way in which two jobs can share accounts.

Every person has a history of their own. A model of a few lines says whose account must be on.
"""

import os
import random
from dataclasses import dataclass, field

import pytest

from tests.runs.test_two_jobs import second_job
from tests.support.lies import altering, sending
from tests.support.site import NO_GUARD, person

JOBS = ("staff", "extra")
STEPS = 8
# More with, say, LIVES=200.
SEEDS = int(os.environ.get("LIVES", "1"))
MAIN_JOBS = {
    "follows": ({}, {}),
    "at creation": ({}, {"create_only": ["active"]}),
    "unmapped": ({"active": None}, {}),
    "unmapped, keeps": ({"active": None}, {"on_missing": "keep"}),
}
OTHER_JOBS = {"keeps": {"create": False, "on_missing": "keep"}, "disables": {"create": False}}


@dataclass
class Life:
    login: str
    jobs: set = field(default_factory=lambda: set(JOBS))
    last: str = "Sample"
    is_blocked: bool = False
    events: list = field(default_factory=list)

    @property
    def story(self):
        return f"{self.login}: {'; '.join(self.events)}"


class Office:
    def __init__(self, site, main, other, seed):
        self.site, self.main, self.other = site, main, other
        self.random = random.Random(f"{main} {other} {seed}")
        self.lives = [Life(f"u{number}") for number in range(1, 7)]
        mapped, settings = MAIN_JOBS[main]
        site.map |= mapped
        site.users |= settings
        site.job["guard"] = NO_GUARD
        site.front.on(sending(lambda user: user.setdefault("active", True)), "POST", "/Users")
        if self.random.random() < 0.3:
            site.front.on(altering(lambda user: user.get("active") is False and user.pop("active")))
        for job in JOBS:
            self.do("run", job)

    def do(self, *command, code=0):
        # The guard holds a source that is empty.
        rows = {
            job: {"anchor": person("anchor")}
            | {one.login: person(one.login, last=one.last) for one in self.lives if job in one.jobs}
            for job in JOBS
        }
        self.site.people = rows["staff"]
        users = {"map": {"userName": "{{ login }}", "title": "{{ last }}", "active": None}} | OTHER_JOBS[self.other]
        second_job(self.site, rows["extra"], users, guard=NO_GUARD)
        for one in self.lives:
            one.events.append(" ".join(command))
        return self.site(*command, code=code)

    def edit_the_sources(self):
        for one in self.lives:
            toggled = self.random.choice([set(), set(), {"staff"}, {"extra"}, set(JOBS), set(JOBS)])
            one.jobs ^= toggled
            one.last += "x" * (self.random.random() < 0.3)
            one.events.append(f"in {sorted(one.jobs)}")

    def act_on_one(self):
        one, blocked = self.random.choice(self.lives), [one for one in self.lives if one.is_blocked]
        act = self.random.choice(["block", "block", "unblock", "unblock", "link", "forget", "drift"])
        if act == "block" and not one.is_blocked:
            self.do("block", one.login, "--yes")
            one.is_blocked = True
            assert one.login not in self.site.server.active(), one.story
        elif act == "unblock" and blocked:
            self.do("unblock", blocked[0].login, "--yes")
            blocked[0].is_blocked = False
        elif act == "link" and one.jobs:
            self.do("link", self.random.choice(sorted(one.jobs)), one.login, one.login)
        elif act == "forget" and not one.is_blocked:
            self.do("state", "forget", self.random.choice(JOBS), one.login)
        elif act == "drift":
            self.site.server.change(one.login, "name.givenName", "Drifted")

    def run(self, job):
        way = self.random.choice(["run", "run", "repair", "saved plan"])
        if way == "saved plan":
            self.do("plan", job, "--out", "plan.json")
            self.do("apply", "plan.json")
        elif way == "repair":
            # Without drift it starts no run.
            self.site.server.change("anchor", "name.givenName" if job == "staff" else "title", "Drifted")
            # The drift of someone who is blocked, or was a leaver until now, stays.
            assert self.do("reconcile", "--repair", job, code=None).code in (0, 4)
        else:
            self.do("run", job)

    def ending_jobs(self):
        """Those whose leavers lose their accounts."""
        if not self.main.startswith("unmapped"):
            return {"staff"}
        return {job for job, keeps in (("staff", "keeps" in self.main), ("extra", self.other == "keeps")) if not keeps}

    def check_those_who_are_out(self, job):
        out = [one for one in self.lives if one.is_blocked or (job in self.ending_jobs() and job not in one.jobs)]
        active = self.site.server.active()
        for one in out:
            assert one.login not in active, one.story

    def check_everyone(self):
        active = self.site.server.active()
        drift = [one for job in self.do("reconcile", "--json", code=None).json["jobs"] for one in job["drift"]]
        assert [one for one in drift if "active" in one["actual"]] == []
        told = {(line["job"], line["key"]): line["active"] for line in self.do("access", "--json").lines}
        for one in self.lives:
            must_be_on = not one.is_blocked and self.ending_jobs() <= one.jobs
            # After a block, a kept leaver's account stays disabled.
            may_be_off = "keeps" in self.main and "staff" not in one.jobs and f"block {one.login} --yes" in one.events
            assert (one.login in active) == must_be_on or (must_be_on and may_be_off), one.story
            assert {told[job, one.login] for job in JOBS} == {one.login in active}, one.story


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("other", OTHER_JOBS)
@pytest.mark.parametrize("main", MAIN_JOBS)
def test_an_account_is_on_just_while_no_block_and_no_jobs_leave_has_ended_it(site, main, other, seed):
    office = Office(site, main, other, seed)
    for _ in range(STEPS):
        office.edit_the_sources()
        office.act_on_one()
        jobs = office.random.choice([["staff"], ["extra"], ["staff", "extra"], ["extra", "staff"], []])
        office.act_on_one()
        for job in jobs:
            office.run(job)
            office.check_those_who_are_out(job)
        if not jobs:
            office.do("run")
        if len(jobs) != 1:
            office.check_everyone()
