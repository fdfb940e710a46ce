"""`type: entra`, against a double."""

import pytest

from syncd.connector import SourceError
from tests.doubles.entra import APPLICATION, EntraDouble, id_of
from tests.doubles.jwts import key
from tests.doubles.web import ENTERPRISE
from tests.sources.contract import SourceContract
from tests.sources.web import held, open_source, read, reading_from
from tests.support.http import Answer, Front, refuse
from tests.support.site import NO_GUARD

EXTENSION = "extension_0a1b_costCode"


@pytest.fixture
def api():
    with Front(EntraDouble(), ecids=False) as front:
        yield front


@pytest.fixture
def site(site, api):
    tenant = reading_from(site, api).tenant
    tenant.add_user("ann", jobTitle="Chef")
    for login in ("bo", "cy", "di"):
        tenant.add_user(login, manager="ann")
    tenant.put("device", "laptop")
    tenant.add_group("Cooks", ["bo", "cy", "laptop"], securityEnabled=False)
    tenant.add_group("Kitchen", ["ann", "Cooks"])
    site.job["guard"] = NO_GUARD
    return site


class Stage:
    login, given_name = "mailnickname", "givenname"

    def __init__(self, api):
        self.api = api

    def fill(self, people, teams):
        for login, name in people.items():
            self.api.application.add_user(login, mailNickname=login, givenName=name)
        for name, logins in teams.items():
            self.api.application.add_group(name, logins)

    def open(self):
        return open_source(self.api.application.source_settings(self.api.origin))

    def damage(self):
        self.api.on(refuse(500), "GET", "/users", skip=1)


class TestContract(SourceContract):
    @pytest.fixture
    def stage(self, api):
        return Stage(api)


def test_the_usual_mapping_brings_people_managers_and_nested_groups(site):
    site.tenant.add_user("di", accountEnabled=False)
    site.tenant.parts_to_throttle = 3
    site.run()
    assert held(site) == ({"ann", "bo", "cy"}, {"Cooks": {"bo", "cy"}, "Kitchen": {"ann", "bo", "cy"}})
    ann, bo = site.server.raw_user("ann@example.com"), site.server.raw_user("bo@example.com")
    assert (ann["title"], ann["externalId"], bo[ENTERPRISE]["manager"]["value"]) == ("Chef", id_of("ann"), ann["id"])
    site.assert_quiet()


def test_a_group_outside_the_filter_still_gives_its_members(site):
    site.source["group_filter"] = "securityEnabled eq true"
    site.run()
    assert held(site)[1] == {"Kitchen": {"ann", "bo", "cy"}}


def test_a_large_group_is_whole(site):
    logins = [f"u{number}" for number in range(25)]
    for login in logins:
        site.tenant.add_user(login)
        site.tenant.add_group(f"Of {login}", [login])
    site.tenant.add_group("All", logins)
    groups = {group.name: group for group in read(site.source, kind="groups")}
    assert (len(groups), len(groups["All"].members), groups["Of u7"].members) == (28, 25, [id_of("u7")])


def test_a_leaver_is_confirmed_and_someone_whom_the_list_skips_stays(site):
    site.run()
    site.tenant.delete("cy")
    site.tenant.unlisted |= {id_of("bo"), id_of("Cooks")}
    site.run(code=None)
    assert "bo" in held(site)[0]
    assert "bo" in held(site)[1]["Cooks"]
    site.tenant.unlisted.clear()
    site.run()
    assert held(site) == ({"ann", "bo", "di"}, {"Cooks": {"bo"}, "Kitchen": {"ann", "bo"}})


def test_guests_are_named_until_the_config_decides(site):
    site.tenant.add_user("gus", userType="Guest", userPrincipalName="gus_example.com#EXT#@sample.example")
    assert any("`guests: false`" in notice for notice in site.run().job["notices"])
    assert "gus" in held(site)[0]
    site.source["guests"] = False
    site.run()
    assert "gus" not in held(site)[0]


def test_an_application_sets_the_scope_and_the_roles(site):
    site.source["application"] = APPLICATION
    site.users["also_map"] = {"userType": "{{ 'admin' if 'admin' in all.app_roles else 'plain' }}"}
    site.tenant.assign("Kitchen")
    site.tenant.assign("ann", "admin")
    site.run()
    assert held(site) == ({"ann", "bo", "cy"}, {"Kitchen": {"ann", "bo", "cy"}})
    assert [site.server.raw_user(f"{one}@example.com")["userType"] for one in ("ann", "bo")] == ["admin", "plain"]
    del site.tenant.assignments[0]
    site("apply", site.run(code=3).run)
    assert held(site) == ({"ann"}, {})


def test_extensions_are_read_and_a_misspelt_one_is_an_error(site):
    site.tenant.add_user("ann", onPremisesExtensionAttributes={"extensionAttribute3": "x"}, **{EXTENSION: "K1"})
    settings = site.source | {"select": [EXTENSION]}
    ann = read(settings, "extensionattribute3", EXTENSION.lower())[0]
    assert (ann.fields["extensionattribute3"], ann.fields[EXTENSION.lower()]) == (["x"], ["K1"])
    with pytest.raises(SourceError, match="`optional`"):
        read(settings, "extension_0a1b_costcentre")
    with pytest.raises(SourceError, match="`optional`"):
        read(site.source | {"select": "customSecurityAttributes"}, "customsecurityattributes_hr_level")
    assert read(site.source | {"optional": EXTENSION}, EXTENSION.lower())[0].fields[EXTENSION.lower()] == ["K1"]


def test_sign_ins_need_their_permission_and_smaller_pages(site):
    with pytest.raises(SourceError, match=r"AuditLog\.Read\.All"):
        read(site.source, "signinactivity_lastsignindatetime")
    site.tenant.permissions.add("AuditLog.Read.All")
    assert len(read(site.source, "signinactivity_lastsignindatetime")) == 4


def test_an_assigned_group_that_is_hidden_fails_the_read_and_a_deleted_one_does_not(site):
    site.source["application"] = APPLICATION
    site.tenant.assign("Cooks")
    site.tenant.assign("di")
    site.tenant.put("group", "Cooks", visibility="HiddenMembership")
    with pytest.raises(SourceError, match=r"Member\.Read\.Hidden"):
        read(site.source)
    site.tenant.delete("Cooks")
    assert [user.key for user in read(site.source)] == [id_of("di")]


def test_a_skipped_user_who_is_switched_off_fails_the_run(site):
    site.run()
    site.tenant.add_user("bo", accountEnabled=False)
    site.tenant.unlisted.add(id_of("bo"))
    assert "whose account is disabled there" in site.run(code=1).errors[None]


def test_a_user_of_unknown_state_and_a_hidden_group_fail_alone(site):
    site.run()
    before = held(site)
    site.tenant.add_user("bo", accountEnabled=None)
    site.tenant.put("group", "Cooks", visibility="HiddenMembership")
    errors = site.run(code=1).errors
    assert "Member.Read.Hidden" in errors[id_of("Cooks")]
    assert (id_of("bo") in errors, held(site)) == (True, before)


@pytest.mark.parametrize(
    "fault",
    [
        Answer(200, b"<html>Sign in</html>"),
        Answer(200, b'{"value": [{"id": "1"'),
        Answer(200, {}),
        Answer(200, {"value": [], "@odata.nextLink": "http://127.0.0.2:9/v1.0/users"}),
    ],
)
def test_a_page_that_is_none_fails_the_read(site, fault):
    site.api.on(lambda *_: fault, "GET", "/users", skip=1)
    site.run(code=None)
    assert (site.run(code=None).job["status"], site.server.users()) == ("failed", {})


def test_throttling_an_expired_token_and_a_lost_page_token_are_overcome(site):
    def expire(_, forward):
        site.tenant.tokens.clear()
        return forward()

    lost = Answer(400, {"error": {"code": "DirectoryPageTokenNotFoundException"}})
    site.api.on(refuse(429, headers={"Retry-After": "0.02"}), "GET", "/users", skip=1, times=1)
    site.api.on(expire, "GET", "/users", skip=1, times=1)
    site.api.on(lambda *_: lost, "GET", "/users", skip=2, times=1)
    assert len(read(site.source)) == 4


@pytest.mark.parametrize("permission", ["User.Read.All", "GroupMember.Read.All", "Application.Read.All"])
def test_check_names_the_missing_permission(site, permission):
    site.source["application"] = APPLICATION
    site.tenant.assign("Kitchen")
    site.tenant.permissions.remove(permission)
    result = site("check", code=None)
    assert (result.code > 0, permission in result.out + result.err) == (True, True)


def test_a_certificate_signs_in(site, tmp_path):
    (tmp_path / "app.pem").write_text(key().certificate)
    settings = site.source | {"client_secret": None, "certificate": tmp_path / "app.pem"}
    assert len(read(settings | {"private_key": key().pem})) == 4
    with pytest.raises(SourceError, match="does not know this certificate"):
        read(settings | {"private_key": key("another").pem})
    with pytest.raises(SourceError, match="the secret's value, and not its id"):
        read(site.source | {"client_secret": "another-secret"})


def test_a_watch_follows_the_delta_also_after_graph_has_lost_it(site):
    site.job |= {"watch": True, "schedule": "every 1h"}
    site.daemon()
    site.until(lambda: "bo" in held(site)[1].get("Kitchen", ()), "the first run")
    site.tenant.put("user", "bo", accountEnabled=False)
    site.until(lambda: "bo" not in held(site)[0], "the disabled user")
    with site.tenant.lock:
        site.tenant.forgets_deltas = True
        site.tenant.add_group("Kitchen", ["di"])
    site.until(lambda: held(site)[1]["Kitchen"] == {"di"}, "the changed group")
