"""INDIGO IAM's account API, which writes what its SCIM API only shows."""

import re
from datetime import UTC, datetime

from .web import JSON, Malformed, Refusal, Reply, route

BASE = "/iam/account/"
AUTHORITIES = ("ROLE_USER", "ROLE_ADMIN", "ROLE_READER")
MANAGER = "ROLE_GM:"


def error(status, text):
    return Refusal(status, {"error": text}, {"Content-Type": JSON})


def found(body):
    return Reply(200, body, {"Content-Type": JSON})


def json_of(request):
    if request.media_type != JSON:
        raise Refusal(415)
    return request.json()


def _parameter(request, name):
    value = (request.form() if request.method == "POST" else {}).get(name) or request.query.get(name)
    if not value:
        raise error(400, f"Required parameter '{name}' is not present")
    return value


def instant(value):
    try:
        if isinstance(value, int):
            return datetime.fromtimestamp(value / 1000, UTC)
        moment = datetime.fromisoformat(value)
    except (TypeError, ValueError) as cause:
        raise Malformed(f"Not a date: {value}") from cause
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


class AccountApi:
    def __init__(self, accounts, groups, *, end_time_read_only):
        self.accounts, self.groups = accounts, groups
        self.end_time_read_only = end_time_read_only
        self._routes = [
            ("PUT", "{id}/endTime", self._set_end_time),
            ("GET", "{id}/authorities", self._authorities),
            ("POST", "{id}/authorities", self._grant),
            ("DELETE", "{id}/authorities", self._revoke),
            ("GET", "{id}/attributes", self._attributes),
            ("PUT", "{id}/attributes", self._set_attribute),
            ("DELETE", "{id}/attributes", self._delete_attribute),
            ("GET", "{id}/managed-groups", self._managed_groups),
            ("POST", "{id}/managed-groups/{id}", self._appoint),
            ("DELETE", "{id}/managed-groups/{id}", self._dismiss),
        ]

    def handle(self, request):
        return route(request, BASE, self._routes)

    def _account(self, account_id, status=404):
        if account_id not in self.accounts:
            raise error(status, f"No account found for id '{account_id}'")
        return self.accounts[account_id]

    def _set_end_time(self, request, account_id):
        account, value = self._account(account_id), json_of(request).get("endTime")
        if self.end_time_read_only:
            raise error(400, "Account end time is read-only")
        account.end_time = None if value is None else instant(value)
        return Reply(200)

    def _authorities(self, _request, account_id):
        return found({"authorities": self._account(account_id).authorities})

    def _authority(self, request):
        authority = _parameter(request, "authority")
        if authority not in (*AUTHORITIES, *(MANAGER + group_id for group_id in self.groups)):
            raise error(400, f"Invalid authority: '{authority}'")
        return authority

    def _grant(self, request, account_id):
        _give(self._account(account_id), self._authority(request))
        return Reply(200)

    def _revoke(self, request, account_id):
        withdraw(self._account(account_id), self._authority(request))
        return Reply(200)

    def _attributes(self, _request, account_id):
        return found([{"name": n, "value": v} for n, v in self._account(account_id).attributes.items()])

    def _set_attribute(self, request, account_id):
        account, body = self._account(account_id), json_of(request)
        name, value = body.get("name"), body.get("value")
        if not isinstance(name, str) or not re.fullmatch(r"[a-zA-Z][a-zA-Z0-9\-_.]{0,63}", name):
            raise error(400, "Invalid attribute: invalid name")
        if isinstance(value, dict | list) or not re.fullmatch(r"[^\r\n]{0,256}", str(value)):
            raise error(400, "Invalid attribute: invalid value")
        account.attributes[name] = None if value is None else str(value)
        return Reply(200)

    def _delete_attribute(self, request, account_id):
        self._account(account_id).attributes.pop(_parameter(request, "name"), None)
        return Reply(204)

    def _managed_groups(self, _request, account_id):
        held = self._account(account_id, 400).authorities
        body = {"managedGroups": [], "unmanagedGroups": []}
        for group in self.groups.values():
            key = "managedGroups" if MANAGER + group["id"] in held else "unmanagedGroups"
            body[key].append({"id": group["id"], "name": group["name"]})
        return found(body)

    def _manager_role(self, group_id):
        if group_id not in self.groups:
            raise error(400, f"Group '{group_id}' not found")
        return MANAGER + group_id

    def _appoint(self, _request, account_id, group_id):
        _give(self._account(account_id, 400), self._manager_role(group_id))
        return Reply(201)

    def _dismiss(self, _request, account_id, group_id):
        withdraw(self._account(account_id, 400), self._manager_role(group_id))
        return Reply(204)


def _give(account, authority):
    if authority in account.authorities:
        raise error(400, f"Authority '{authority}' already bound to user '{account.user_name}'")
    account.authorities.append(authority)


def withdraw(account, authority):
    account.authorities = [held for held in account.authorities if held != authority]
