"""The guides that read a directory: a real Samba and OpenLDAP, and the doubles of Google, Entra ID and AWS."""

import shutil

import pytest

from tests.doubles.entra import EntraDouble
from tests.doubles.google import GoogleDouble
from tests.doubles.hosted import HostedDouble
from tests.support import samba, slapd
from tests.support.http import Front
from tests.support.slapd import Slapd, entry, group, group_dn, person, person_dn, replacement


def domain_dn(name):
    return f"CN={name},CN=Users,{samba.DOMAIN}"


def domain_user(name):
    address = f"{name}@example.com"
    names = {"givenName": name.title(), "sn": "Sample", "userPrincipalName": address.title(), "mail": address}
    return entry(domain_dn(name), objectClass="user", sAMAccountName=name, userAccountControl="544", **names)


@pytest.mark.xdist_group("samba")
def test_active_directory(site, guide, tmp_path):
    with samba.Samba(tmp_path) as domain:
        teams = {"Sales": ["bo"], "app-users": ["ada", "Sales"]}
        domain.modify("".join(map(domain_user, ("ada", "bo", "cy"))))
        for name, members in teams.items():
            domain.modify(entry(domain_dn(name), objectClass="group", member=list(map(domain_dn, members))))
        own = {
            "ldaps://dc1.example.com": domain.url,
            "syncd@example.com": f"syncd@{samba.REALM}",
            "dc=example,dc=com": samba.DOMAIN,
        }
        page = guide("active-directory", site, own, ldap_password=samba.PASSWORD)
        shutil.copy(domain.ca_file, site.folder / "etc/syncd/corp-ca.pem")
        page.follow("Write the config", "Check it, and run it")
        assert site.server.groups() == {"app-users": {"ada@example.com", "bo@example.com"}}

        domain.modify(replacement(domain_dn("bo"), userAccountControl="546"))
        site.until(lambda: "ok  disable user bo" in page.host.attempt("syncd log")[1], "the watch")
        page.follow("Try a leaver")
    assert site.server.active() == {"ada@example.com"}
    assert not page.unread


def test_roles_from_groups(site, guide, tmp_path):
    teams = {"users": "ada bo cy", "admins": "ada", "editors": "bo", "role-billing": "ada bo", "role-support": "ada"}
    people = [person(name, givenName=name.title()) for name in ("ada", "bo", "cy", "di")]
    groups = [group(f"app-{name}", map(person_dn, members.split())) for name, members in teams.items()]

    def roles():
        return {one["userName"]: [role["value"] for role in one.get("roles", ())] for one in site.server.all_users()}

    with Slapd(tmp_path, [*people, *groups]) as directory:
        page = guide(
            "roles-from-groups", site, {"ldaps://ldap.example.com": directory.url}, ldap_password=slapd.PASSWORD
        )
        page.follow("Write the config", "Check it, and run it")
        assert roles() == {"ada": ["admin"], "bo": ["editor"], "cy": ["viewer"]}
        directory.replace(group_dn("app-admins"), member=[""])
        page.follow("Take a role away")
        assert roles()["ada"] == ["viewer"]
        page.follow("Leave it running")
        page.own[" 17"] = f" {int(site.status()['last_run']['run']) + 1}"
        page.follow("Several roles for one person")
    assert roles() == {"ada": ["billing", "support"], "bo": ["billing"], "cy": []}
    assert not page.unread


@pytest.mark.parametrize("service", ["Google Workspace", "Entra ID"])
def test_cloud_to_aws(make_site, guide, service):
    site = make_site(HostedDouble("aws"))
    cloud = GoogleDouble() if service == "Google Workspace" else EntraDouble()
    for name in ("ada", "bo", "cy"):
        cloud.add_user(name, **{"displayName": f"{name.title()} Sample"} if service == "Entra ID" else {})
    for name, members in {"aws-admins": ["ada"], "aws-users": ["aws-admins", "bo"], "sales": ["bo", "cy"]}.items():
        cloud.add_group(name, members)
    with Front(cloud, ecids=False) as front:
        source = cloud.source_settings(front.origin)
        secrets = {"google_key": source.pop("service_account", ""), "entra_secret": source.pop("client_secret", "")}
        endpoint = {"https://scim.eu-west-1.amazonaws.com/sample-tenant/scim/v2": site.target["url"]}
        page = guide("cloud-to-aws", site, endpoint, aws_token=site.target["auth"]["bearer"], **secrets)
        page.follow("Prepare AWS", "Write the job", f"If your people are in {service}")
        page.add("/etc/syncd/syncd.yaml", {"sources": {"people": source}})
        page.follow("Check it, and run it")
        site.close()
    ada, bo = "ada@example.com", "bo@example.com"
    assert set(site.server.users()) == {ada, bo}
    assert site.server.groups() == {"aws-admins": {ada}, "aws-users": {ada, bo}}
    assert len(page.unread) == 1
