"""Each double refuses the plain SCIM that its vendor refuses, and takes the vendor's own form."""

import httpx
import pytest
import trustme

from .hosted import HostedDouble
from .hosted_profiles import PROFILES
from .indigo import IndigoDouble
from .indigo_users import INDIGO_USER
from .oracle import OTHER_ADMIN, OracleDouble
from .oracle_limits import BULK_REQUEST
from .oracle_schema import ORACLE_ERROR
from .soffid import SoffidDouble
from .web import GROUP, JSON, PATCH_OP, SCIM_JSON, USER, core_user

ORIGIN = "http://127.0.0.1:1234"
ANN = ("ann", "Ann", "Lee", "ann@example.com")
BOB = ("bob", "Bob", "Ray", "bob@example.com")
DISABLE = {"op": "replace", "path": "active", "value": False}


def connect(double):
    settings = double.target_settings(ORIGIN)
    client = httpx.Client(transport=httpx.WSGITransport(double), base_url=settings["url"])
    [(scheme, auth)] = settings["auth"].items()
    if scheme == "oauth2":
        form = {"grant_type": "client_credentials", "scope": auth["scope"]}
        reply = client.post(auth["token_url"], data=form, auth=(auth["client_id"], auth["client_secret"]))
        auth = reply.json()["access_token"]
    if scheme == "basic":
        client.auth = (auth["username"], auth["password"])
    else:
        client.headers["Authorization"] = f"Bearer {auth}"
    media_type = JSON if settings["dialect"] == "slack" else SCIM_JSON
    client.headers.update({"Content-Type": media_type, "Accept": SCIM_JSON})
    return client


def patch(client, path, *operations, key="Operations"):
    return client.patch(path, json={"schemas": [PATCH_OP], key: operations})


def staffed(double):
    """A client, the paths of Ann and of a group that holds Ann and Bob, and Ann's id."""
    ann, _, group = double.add_user(*ANN), double.add_user(*BOB), double.add_group("ops")
    double.add_member("ops", "ann")
    double.add_member("ops", "bob")
    plural = "" if isinstance(double, SoffidDouble) else "s"
    return connect(double), f"/User{plural}/{ann}", f"/Group{plural}/{group}", ann


@pytest.mark.parametrize(
    "make",
    [OracleDouble, IndigoDouble, SoffidDouble, lambda: SoffidDouble(history=True)]
    + [lambda vendor=vendor: HostedDouble(vendor, user_name_is_email=False) for vendor in PROFILES],
)
def test_changes_by_hand_show_in_the_stored_data_and_over_http(make):
    double = make()
    client, user, group, ann = staffed(double)
    double.set_active("ann", False)
    double.remove_member("ops", "ann")
    assert client.get(user).json()["active"] is False
    assert str(client.get(group).json()["id"]) == double.group_id("ops")
    assert double.groups() == {"ops": {"bob"}}
    double.delete_user("bob")
    assert double.groups() == {"ops": set()}
    expected = {"id": ann, "active": False, "givenName": "Ann", "familyName": "Lee", "email": ANN[3]}
    assert double.users() == {"ann": expected}
    assert client.get(user, auth=("nobody", "wrong")).status_code == 401


def test_oracle_needs_a_primary_email_and_adds_a_recovery_one():
    double = OracleDouble()
    client = connect(double)
    nameless = {"schemas": [USER], "userName": "ann"}
    assert client.post("/Users", json=nameless).json()[ORACLE_ERROR]["messageId"].endswith("missingReqAttributes")
    refused = client.post("/Users", json=nameless | {"name": {"familyName": "Sample"}})
    assert refused.json()[ORACLE_ERROR]["messageId"].endswith("primaryEmailNotSpecified")
    assert refused.headers["X-ORACLE-DMS-ECID"]
    user = client.post("/Users", json=core_user(*ANN)).json()
    assert [email["type"] for email in user["emails"]] == ["recovery", "work"]
    assert double.welcome_mails == ["ann@example.com"]
    assert client.post("/Users", json=core_user("ANN", *ANN[1:])).status_code == 409
    change = {"op": "replace", "path": 'emails[type eq "work"].value', "value": "lee@example.com"}
    assert patch(client, f"/Users/{user['id']}", change).status_code == 200
    assert double.users()["ann"]["email"] == "lee@example.com"
    double.expire_tokens()
    assert client.get("/Users").status_code == 401


def test_oracle_hides_and_pages_members_and_keeps_referenced_users():
    double = OracleDouble(max_members=1)
    client, user, group, ann = staffed(double)
    assert "members" not in client.get(group).json()
    assert client.get(group + "?attributes=members").status_code == 400
    page = client.get(group + "?attributes=members[startIndex=1%26count=1]").json()
    assert [member["value"] for member in page["members"]] == [ann]
    assert client.get("/Users").json()["itemsPerPage"] == 50
    assert "referenced by Group ops" in client.delete(user).json()["detail"]
    assert client.delete(user + "?forceDelete=true").status_code == 204
    assert double.groups() == {"ops": {"bob"}}


def test_oracle_audit_events_come_late_and_end_in_a_caret():
    double = OracleDouble(audit_delay=600)
    client, user, _, ann = staffed(double)
    ecid = patch(client, user, DISABLE).headers["X-ORACLE-DMS-ECID"]

    def actors(text):
        query = {"filter": text, "sortBy": "actorName", "sortOrder": "descending"}
        return [event["actorName"] for event in client.get("/AuditEvents", params=query).json()["Resources"]]

    assert actors(f'ecId sw "{ecid}"') == []
    double.release_audit()
    assert actors(f'ecId eq "{ecid}"') == []
    assert actors(f'ecId eq "{ecid}^" or ecId eq "other"') == ["sample-client"]
    since = 'timestamp ge "2020-01-01T00:00:00Z"'
    assert actors(f'adminResourceId eq "{ann}" and {since}') == ["sample-client", OTHER_ADMIN]
    double.audit = "forbidden"
    assert client.get("/AuditEvents").status_code == 403


def test_oracle_limits_bulk_and_rate():
    double = OracleDouble(rate_limit=(9, 1))
    client = connect(double)
    user = {"method": "POST", "path": "/Users", "bulkId": "u", "data": core_user(*ANN)}
    ops = {"schemas": [GROUP], "displayName": "ops", "members": [{"value": "bulkId:u", "type": "User"}]}
    group = {"method": "POST", "path": "/Groups", "bulkId": "g", "data": ops}
    assert client.post("/Bulk", json={"schemas": [BULK_REQUEST], "Operations": [user] * 51}).status_code == 413
    reply = client.post("/Bulk", json={"schemas": [BULK_REQUEST], "Operations": [user, group, user]})
    assert reply.status_code == 201
    assert [result["status"] for result in reply.json()["Operations"]] == ["201", "201", "409"]
    assert double.groups() == {"ops": {"ann"}}
    assert [client.get("/Users").status_code for _ in range(2)] == [200, 429]


def test_indigo_ignores_filters_and_has_its_own_patch():
    double = IndigoDouble()
    client, user, group, ann = staffed(double)
    assert client.get("/Users", params={"filter": 'userName eq "nobody"'}).json()["totalResults"] == 2
    assert client.post("/Users", json={}, headers={"Content-Type": JSON}).status_code == 415
    assert patch(client, user, DISABLE).status_code == 400
    assert patch(client, user, DISABLE, key="operations").status_code == 400
    change = {"op": "replace", "value": {"active": False, "userName": "Ann Lee"}}
    assert patch(client, user, change, key="operations").status_code == 204
    assert double.users()["ann"]["active"] is False
    removal = {"op": "remove", "path": f'members[value eq "{ann}"]'}
    assert patch(client, group, removal, key="operations").status_code == 400
    assert client.delete(group).json()["detail"] == "Group is not empty"
    assert client.get("/Me").status_code == 400


def test_indigo_membership_spreads_through_nested_groups():
    double = IndigoDouble(max_page=1)
    client, _, group, ann = staffed(double)
    child = f"/Groups/{double.add_group('ops/night')}"
    members = {"path": "members", "value": [{"value": ann}]}
    assert client.get(group + "/members").json()["itemsPerPage"] == 1
    patch(client, child, {"op": "add", **members}, key="operations")
    assert double.groups()["ops/night"] == {"ann"}
    patch(client, group, {"op": "replace", **members}, key="operations")
    assert double.groups() == {"ops": {"ann"}, "ops/night": set()}
    assert client.post("/Groups", json={"displayName": "ops"}).status_code == 500


def test_indigo_extension_is_written_partly_through_the_account_api():
    double = IndigoDouble(include_authorities=True, active_as_string=True)
    client, user, _, ann = staffed(double)
    account = f"{ORIGIN}/iam/account/{ann}"
    assert client.post(account + "/authorities", json={"authority": "ROLE_ADMIN"}).status_code == 400
    assert client.post(account + "/authorities?authority=ROLE_ADMIN").status_code == 200
    client.put(account + "/endTime", json={"endTime": "2030-01-31T00:00:00Z"}, headers={"Content-Type": JSON})
    pem = trustme.CA(organization_name="Sample", organization_unit_name="Lab").cert_pem.bytes().decode()
    certificate = {INDIGO_USER: {"certificates": [{"display": "grid", "pemEncodedCertificate": pem}]}}
    assert patch(client, user, {"op": "replace", "value": certificate}, key="operations").status_code == 400
    assert patch(client, user, {"op": "add", "value": certificate}, key="operations").status_code == 204
    me = client.get("/Me", headers={"Authorization": f"Bearer {double.user_token('ann')}"}).json()
    assert me["active"] == "true"
    assert me[INDIGO_USER]["authorities"] == ["ROLE_USER", "ROLE_ADMIN"]
    assert me[INDIGO_USER]["endTime"] == "2030-01-31T02:00:00.000+02:00"
    assert me[INDIGO_USER]["certificates"][0]["subjectDn"] == "OU=Lab,O=Sample"
    assert connect(IndigoDouble(scopes=["scim:read"])).delete(user).status_code == 403


def test_soffid_refuses_the_core_schema_with_a_400_that_says_500():
    double = SoffidDouble()
    client, user, _, _ = staffed(double)
    assert client.get("/Users").status_code == 404
    refused = client.post("/User", json=core_user(*ANN))
    assert (refused.status_code, refused.json()["status"]) == (400, "500")
    assert patch(client, user, {**DISABLE, "op": "add"}).status_code == 400
    assert patch(client, user, {**DISABLE, "op": "Replace"}).json()["active"] is True
    assert patch(client, user, DISABLE).json()["active"] is False
    assert client.get("/User", params={"filter": 'userName eq "ANN"'}).json()["totalResults"] == 0
    assert client.get("/User", params={"filter": "userName eq_ci 'ANN'"}).json()["totalResults"] == 1


@pytest.mark.parametrize(("history", "rows_left"), [(False, 0), (True, 2)])
def test_soffid_history_keeps_the_rows_of_a_deleted_group(history, rows_left):
    double = SoffidDouble(history=history)
    client, _, group, _ = staffed(double)
    assert client.delete(group).status_code == 204
    assert client.get(group).status_code == 404
    assert client.post("/Group", json={"name": "ops", "description": "Again"}).status_code == 201
    rows = client.get("/GroupUser", params={"filter": 'group eq "ops" and disabled eq false'})
    assert rows.json()["totalResults"] == rows_left
    assert double.groups() == {"ops": set()}


def test_soffid_domain_values_need_a_known_domain():
    double = SoffidDouble()
    client = connect(double)
    zone = {"domainName": "Zone", "externalCodeDomain": "Operation", "value": 20, "description": "Twenty"}
    assert client.post("/DomainValue", json={**zone, "domainName": "Region"}).status_code == 400
    location = client.post("/DomainValue", json=zone).headers["Location"]
    assert client.get("/DomainValue?filter=description co Tw").json()["Resources"][0]["value"] == "20"
    assert client.put(location, json={"description": "Score"}).status_code == 400
    assert client.put(location, json={**zone, "description": "Score"}).status_code == 200
    assert [value["description"] for value in double.domain_values()] == ["Score"]


@pytest.mark.parametrize("vendor", ["aws", "slack", "github", "zoom", "gitlab"])
def test_hosted_services_want_more_than_a_user_name(vendor):
    reply = connect(HostedDouble(vendor)).post("/Users", json={"schemas": [USER], "userName": "ann"})
    assert reply.status_code == 400


@pytest.mark.parametrize(("vendor", "left"), [("aws", {"bob"}), ("gitlab", {"bob"}), ("slack", set())])
def test_removing_a_list_of_members_can_empty_the_group(vendor, left):
    double = HostedDouble(vendor)
    client, _, group, ann = staffed(double)
    assert patch(client, group, {"op": "remove", "path": "members", "value": [{"value": ann}]}).is_success
    assert double.groups() == {"ops": left}


def test_aws_hides_members_and_pages_by_cursor():
    double = HostedDouble("aws", max_page=2)
    client, _, group, ann = staffed(double)
    assert client.get(group).json()["members"] == []
    query = {"filter": f'groups.value eq "{double.group_id("ops")}"'}
    first = client.get("/Users", params={**query, "cursor": ""}).json()
    last = client.get("/Users", params={**query, "cursor": first["nextCursor"]}).json()
    assert [user["userName"] for user in first["Resources"] + last["Resources"]] == ["ann", "bob"]
    assert "nextCursor" not in last
    assert patch(client, group, {"op": "add", "path": "members", "value": [{"value": ann}] * 101}).is_error


def test_slack_rewrites_names_and_only_deactivates():
    double = HostedDouble("slack")
    client = connect(double)
    client.delete(client.post("/Users", json=core_user(ANN[3], *ANN[1:])).headers["Location"])
    assert double.users()["ann_example.com"]["active"] is False
    assert client.post("/Users", json=core_user(*ANN)).json()["detail"] == "email_taken"


def test_github_ignores_filtered_paths_and_throttles_with_403():
    double = HostedDouble("github")
    client, user, _, _ = staffed(double)
    change = {"op": "replace", "path": 'emails[type eq "work"].value', "value": "lee@example.com"}
    double.throttle()
    assert [patch(client, user, change).status_code for _ in range(2)] == [403, 200]
    assert double.users()["ann"]["email"] == "ann@example.com"


def test_group_traps_of_atlassian_databricks_and_snowflake():
    client, _, group, _ = staffed(HostedDouble("atlassian"))
    assert patch(client, group, {"op": "replace", "path": "displayName", "value": "dev"}).status_code == 400
    client, _, group, _ = staffed(HostedDouble("databricks"))
    assert "members" not in client.get("/Groups").json()["Resources"][0]
    assert len(client.get(group).json()["members"]) == 2
    snowflake = HostedDouble("snowflake")
    for name in "abcde":
        snowflake.add_group(name)
    assert connect(snowflake).get("/Groups?count=2").json()["totalResults"] == 3
