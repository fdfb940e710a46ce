"""A SCIM server as a source. The dialect contract suite reads through each dialect."""

from threading import Event

import pytest

from connectors.scim.settings import SourceSettings
from connectors.scim.source import ScimSource
from tests.sources.contract import SourceContract
from tests.support.http import Answer, Front
from tests.support.scim import RealScim
from tests.support.site import crowd


class Stage:
    login, given_name = "username", "name_givenname"

    def __init__(self, front):
        self.front, self.server = front, front.application

    def fill(self, people, teams):
        for login, given_name in people.items():
            if login not in self.server.users():
                self.server.add_user(login)
            self.server.change(login, "name.givenName", given_name)
        for team in teams.keys() - self.server.groups().keys():
            self.server.add_group(team)
            for login in teams[team]:
                self.server.add_member(team, login)

    def open(self):
        settings = self.server.target_settings(self.front.origin) | {"quirks": {"page_size": 2}}
        return ScimSource(SourceSettings.model_validate(settings))

    def damage(self):
        def first_page_only(request, forward):
            return forward() if request.query.get("startIndex", "1") == "1" else Answer(200, {"totalResults": 3})

        self.front.on(first_page_only, path="/Users")


class TestScim(SourceContract):
    @pytest.fixture
    def stage(self):
        with Front(RealScim()) as front:
            yield Stage(front)


def test_a_listing_that_shifts_makes_nobody_else_a_leaver(make_site):
    origin, site = make_site(), make_site()
    origin.load(crowd(12))
    site.config["sources"]["hr"] = {"type": "scim", **origin.server.target_settings(origin.front.origin)}
    site.config["sources"]["hr"]["quirks"] = {"page_size": 4}
    del site.users["map"]
    site.run()
    first, shifted = [user["userName"] for user in origin.server.all_users()][:3], Event()

    def shift(request, forward):
        if request.query.get("startIndex", "1") != "1" and not shifted.is_set():
            shifted.set()
            for name in first:
                origin.server.delete_user(name)
        return forward()

    origin.front.on(shift, path="/Users")
    site.run()
    assert shifted.is_set()
    assert site.server.active() >= origin.server.active()
    site.run()
    assert site.server.active() == origin.server.active()
