"""Soffid's tables, and the rules of its services.

Objects name each other on the wire but are linked by id, so a rename shows everywhere at once.
"""

import itertools
from datetime import UTC, datetime

from .soffid_objects import FIELDS, bad_input, failure, loaded

SHORTEST_PASSWORD = 8
DERIVED = ("fullName", "primaryGroupDescription", "groupDescription")


def now():
    return datetime.now(UTC).strftime("%Y-%m-%d %H:%M:%S.%f")[:-3]


class SoffidStore:
    def __init__(self, *, history, user_types, mail_domains, value_domains, custom_attributes):
        self.history = history
        self.user_types = set(user_types)
        self.mail_domains = set(mail_domains)
        self.value_domains = set(value_domains)
        self.custom_attributes = set(custom_attributes)
        self.tables = {kind: {} for kind in FIELDS}
        self.users, self.groups, self.memberships, self.domain_values = self.tables.values()
        self.passwords = {}
        self._ids = itertools.count(1001)

    def live_groups(self):
        return {key: group for key, group in self.groups.items() if not group["obsolete"]}

    def rows(self, kind):
        """What a query can find: with history on, a group that has ended is hidden."""
        rows = self.tables[kind].items()
        return {key: row for key, row in rows if not (self.history and "endDate" in row)}

    def view(self, kind, row):
        """A row as the API shows it, with names for ids."""
        shown = dict(row)
        if kind == "User":
            group = self.groups[row["primaryGroup"]]
            shown.update(primaryGroup=group["name"], primaryGroupDescription=group["description"])
            shown["fullName"] = _full_name(row)
            if "shortName" in row and "mailDomain" in row:
                shown["emailAddress"] = f"{row['shortName']}@{row['mailDomain']}"
        elif kind == "Group" and "parentGroup" in row:
            shown["parentGroup"] = self.groups[row["parentGroup"]]["name"]
        elif kind == "GroupUser":
            user, group = self.users[row["userId"]], self.groups[row["groupId"]]
            shown.update(user=user["userName"], fullName=_full_name(user))
            shown.update(group=group["name"], groupDescription=group["description"])
        return shown

    def save(self, kind, body, old, caller):
        """Creates an object, or replaces `old` with it."""
        row = {key: value for key, value in loaded(kind, body).items() if key not in DERIVED}
        row["id"] = old.get("id") or next(self._ids)
        if "attributes" in FIELDS[kind]:
            for name in row.setdefault("attributes", {}).keys() - self.custom_attributes:
                raise failure(f"Unknown attribute {name}")
        if kind == "User":
            self._settle_user(row, old, caller)
        elif kind == "Group":
            self._settle_group(row, old)
        elif kind == "GroupUser":
            self._settle_membership(row, old, caller)
        elif (row["externalCodeDomain"], row["domainName"]) not in self.value_domains:
            system, name = row["externalCodeDomain"], row["domainName"]
            raise failure(f"Application domain with application code '{system}' and name '{name}' not found")
        self.tables[kind][row["id"]] = row
        if kind == "User" and self.history and not old:
            past = {
                "id": next(self._ids),
                "userId": row["id"],
                "groupId": row["primaryGroup"],
                "start": now(),
            }
            self.memberships[past["id"]] = past | {"disabled": True, "primaryGroup": True, "attributes": {}}
        if kind == "User":
            # A call of its own, after the user is stored.
            self._set_passwords(row, body.get("password", []))
        return row

    def delete(self, kind, row):
        if kind == "Group":
            self._hand_over_to_parent(row)
        if self.history and kind == "Group":
            # Its GroupUser rows stay as they are: enabled, and under the same group name.
            row.update(obsolete=True, endDate=now())
        elif self.history and kind == "GroupUser":
            row.update(disabled=True, end=now())
        else:
            del self.tables[kind][row["id"]]
            for key, membership in list(self.memberships.items()):
                if row["id"] in (membership["userId"], membership["groupId"]):
                    del self.memberships[key]

    def _hand_over_to_parent(self, group):
        parent = group.get("parentGroup")
        for user in [user for user in self.users.values() if user["primaryGroup"] == group["id"]]:
            if parent is None:
                raise failure(f"Cannot remove group as it contains some users ({user['userName']})")
            user["primaryGroup"] = parent
        for child in [child for child in self.groups.values() if child.get("parentGroup") == group["id"]]:
            del child["parentGroup"]
            child.update({"parentGroup": parent} if parent else {})

    def _group_id(self, name):
        for group in self.live_groups().values():
            if group["name"] == name:
                return group["id"]
        raise failure(f"Group with code '{name}' not found")

    def _settle_user(self, user, old, caller):
        _refuse_duplicate("user", self.users, "userName", user)
        if old and "active" not in user:
            raise failure("active is null", "java.lang.NullPointerException")
        if user["userType"] not in self.user_types:
            raise failure(f"User type '{user['userType']}' not found")
        user["primaryGroup"] = self._group_id(user["primaryGroup"])
        user.setdefault("active", False)
        user.setdefault("multiSession", False)
        self._settle_email(user)
        user.update(createdDate=old.get("createdDate", now()), createdByUser=old.get("createdByUser", caller))
        user.update(modifiedDate=now(), modifiedByUser=caller)

    def _settle_email(self, user):
        # The server sets fields in hash order, where emailAddress comes first: its two parts win.
        short_name, _, domain = user.pop("emailAddress", "").partition("@")
        for key, part in (("shortName", short_name), ("mailDomain", domain)):
            if value := user.pop(key, part):
                user[key] = value
        if "mailDomain" in user and user["mailDomain"] not in self.mail_domains:
            if user["active"]:
                raise failure(f"Mail aliases with code '{user['mailDomain']}' not found")
            del user["mailDomain"]

    def _set_passwords(self, user, passwords):
        if not isinstance(passwords, list) or not all(isinstance(p, dict) and "value" in p for p in passwords):
            raise bad_input('JSONObject["password"] is not a JSONArray of values.')
        for password in passwords:
            if not user["active"]:
                raise failure("The password of an inactive user cannot be changed")
            if len(password["value"]) < SHORTEST_PASSWORD:
                raise failure("Error setting the password: BadPasswordException: too short")
            temporary = password.get("passwordExpired") is not False
            self.passwords[user["id"], password.get("domain", "DEFAULT")] = (password["value"], temporary)

    def _settle_group(self, group, old):
        _refuse_duplicate("group", self.live_groups(), "name", group)
        if "parentGroup" in group:
            ancestor = group["parentGroup"] = self._group_id(group["parentGroup"])
            while ancestor:
                if ancestor == group["id"]:
                    raise failure(f"The new parent for group {group['name']} would create a loop")
                ancestor = self.groups[ancestor].get("parentGroup")
        group.setdefault("obsolete", False)
        group.setdefault("organizational", False)
        if self.history:
            group.setdefault("startDate", now())
        if self.history and old and not group["obsolete"]:
            past = {**old, "id": next(self._ids), "obsolete": True, "endDate": now()}
            self.groups[past["id"]] = past

    def _settle_membership(self, row, old, caller):
        name = row.pop("user")
        user = next((user for user in self.users.values() if user["userName"] == name), None)
        if user is None:
            raise failure(f"User code '{name}' not found")
        if name == caller:
            raise failure("A user cannot assign groups to itself")
        row.update(userId=user["id"], groupId=self._group_id(row.pop("group")), primaryGroup=False)
        row.update(start=old.get("start", now()), disabled=old.get("disabled", False))
        row.pop("end", None)
        row.update({"end": old["end"]} if "end" in old else {})


def _full_name(user):
    return " ".join(user[key] for key in ("firstName", "lastName", "middleName") if user.get(key))


def _refuse_duplicate(noun, table, key, row):
    if any(other[key] == row[key] and other["id"] != row["id"] for other in table.values()):
        raise failure(f"Unable to create a {noun} with code '{row[key]}' because this code is already used")
