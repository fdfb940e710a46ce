"""The real scim2-server, with the same handles as the vendors' doubles. Tests reach it without syncd's code."""

from functools import cache

import httpx
from scim2_models import ScimProvider
from scim2_server.memory import InMemoryStorage
from scim2_server.service import ScimService
from scim2_server.testserver.application import BearerTokenApplication
from scim2_server.utils import load_default_resource_types, load_default_schemas, load_default_service_provider_config

from tests.doubles.web import GROUP, PATCH_OP, core_user, summary

TOKEN = "sample-bearer-token"


@cache
def _provider(changes):
    config = load_default_service_provider_config()
    values = config.model_dump()
    for feature, name, value in changes:
        values.setdefault(feature, {})[name] = value
    schemas, types = load_default_schemas().values(), load_default_resource_types().values()
    return ScimProvider.from_discovery(schemas, types, config=type(config).model_validate(values))


class RealScim(BearerTokenApplication):
    """Keywords change its /ServiceProviderConfig: `patch={"supported": False}`."""

    def __init__(self, **features):
        provider = _provider(tuple((part, *pair) for part, values in features.items() for pair in values.items()))
        super().__init__(InMemoryStorage(), provider, ScimService(provider, secret="sample"), bearer_tokens=[TOKEN])
        # The same data with every feature on, for changes by hand.
        admin = BearerTokenApplication(self.storage, _provider(()))
        headers = {"Content-Type": "application/scim+json"}
        self.http = httpx.Client(transport=httpx.WSGITransport(admin), base_url="http://scim.test/v2", headers=headers)

    def target_settings(self, origin):
        return {"url": f"{origin}/v2", "auth": {"bearer": TOKEN}}

    def _all(self, kind):
        return [stored.model_dump() for stored in self.storage.resources if stored.meta.resource_type == kind]

    def all_users(self):
        return self._all("User")

    def all_groups(self):
        return self._all("Group")

    def raw_user(self, name):
        [user] = [user for user in self.all_users() if user["userName"] == name]
        return user

    def raw_group(self, name):
        [group] = [group for group in self.all_groups() if group["displayName"] == name]
        return group

    def group_id(self, name):
        return self.raw_group(name)["id"]

    def users(self):
        return {user["userName"]: summary({"active": None} | user) for user in self.all_users()}

    def active(self):
        return {user["userName"] for user in self.all_users() if user.get("active")}

    def groups(self):
        """The server leaves a deleted user's id in `members`; such an id is left out here."""
        names, groups = {user["id"]: user["userName"] for user in self.all_users()}, self.all_groups()
        assert len({group["displayName"] for group in groups}) == len(groups), "a group exists twice"
        return {
            group["displayName"]: {names[m["value"]] for m in group.get("members", ()) if m["value"] in names}
            for group in groups
        }

    def add_user(self, user_name, given_name="Sample", family_name="Sample", email=None, **more):
        user = core_user(user_name, given_name, family_name, email or f"{user_name}@example.com") | more
        return self.http.post("/Users", json=user).raise_for_status().json()["id"]

    def add_group(self, name):
        return self.http.post("/Groups", json={"schemas": [GROUP], "displayName": name}).raise_for_status().json()["id"]

    def _patch(self, resource, **operation):
        self.http.patch(resource, json={"schemas": [PATCH_OP], "Operations": [operation]}).raise_for_status()

    def change(self, user_name, path, value=None, op="replace"):
        given = {} if op == "remove" else {"value": value}
        self._patch(f"/Users/{self.raw_user(user_name)['id']}", op=op, path=path, **given)

    def set_active(self, user_name, active):
        self.change(user_name, "active", active)

    def delete_user(self, user_name):
        self.http.delete(f"/Users/{self.raw_user(user_name)['id']}").raise_for_status()

    def delete_group(self, name):
        self.http.delete(f"/Groups/{self.group_id(name)}").raise_for_status()

    def add_member(self, group, user_name):
        member = {"value": self.raw_user(user_name)["id"]}
        self._patch(f"/Groups/{self.group_id(group)}", op="add", path="members", value=[member])

    def remove_member(self, group, user_name):
        path = f'members[value eq "{self.raw_user(user_name)["id"]}"]'
        self._patch(f"/Groups/{self.group_id(group)}", op="remove", path=path)
