"""`type: google`"""

from collections.abc import Iterator, Mapping, Sequence
from threading import Event
from typing import Any
from urllib.parse import quote

from connectors.api.client import Client, Document
from connectors.api.directory import CloudDirectory, Group, Members
from connectors.api.fields import Fields, Names, fields_of
from connectors.google import admin_api
from connectors.google.admin_api import first_page, is_gone, listing, refusal
from connectors.google.polling import poll
from connectors.google.settings import GoogleSettings
from connectors.google.users import USUAL_FIELDS, user_fields
from connectors.http.messages import Request
from syncd.connector import USERS, BadRecord, Listener, Record, as_list, field_name, member, require_names

_USUAL_USER = {
    "userName": "{{ primaryEmail }}",
    "name.givenName": "{{ name.givenName }}",
    "name.familyName": "{{ name.familyName }}",
    "displayName": "{{ name.fullName }}",
    'emails[type eq "work"].value': "{{ primaryEmail }}",
    "title": "{{ title }}",
    "enterprise:department": "{{ department }}",
    "enterprise:employeeNumber": "{{ employeeId }}",
    "enterprise:manager": "{{ manager }}",
}
# The count may still hold someone who has just been removed.
_LAG_OF_A_COUNT = 1
_GROUP_FIELDS = ("id", "name", "email", "description", "aliases", "nonEditableAliases", "adminCreated")


class GoogleSource(CloudDirectory):
    settings_model = GoogleSettings

    def __init__(self, settings: GoogleSettings) -> None:
        super().__init__(settings)
        self._settings = settings
        self._of_the_customer = {"customer": settings.customer}
        self._by_address: dict[str, str] = {}
        self._employees: list[str] = []

    def connect(self, stop: Event | None = None) -> Client:
        return admin_api.connect(self._settings, stop)

    def usual_map(self, kind: str) -> Mapping[str, Any] | None:
        return _USUAL_USER if kind == USERS else None

    def key_of(self, reference: str) -> str | None:
        return self._by_address.get(reference.casefold(), reference)

    def follow(self, listener: Listener, stop: Event) -> None:
        with self.connected(stop) as client:
            poll(client, self._settings, listener, stop)

    def users(self, client: Client, names: frozenset[str]) -> Iterator[Record | BadRecord]:
        custom, seen = names - USUAL_FIELDS, Names(self._settings.optional)
        self._by_address, self._employees = {}, []
        for user in listing(client, "/users", self._of_the_customer | {"projection": "full" if custom else "basic"}):
            key, fields = str(user["id"]), seen.note(user_fields(user))
            origin = f"the user {user.get('primaryEmail') or key}"
            for address in (
                user.get("primaryEmail"),
                *as_list(user.get("aliases")),
                *as_list(user.get("nonEditableAliases")),
            ):
                self._by_address[str(address).casefold()] = key
            self._employees += [] if user.get("isGuestUser") else [key]
            if isinstance(user.get("suspended"), bool):
                yield Record(key, origin, fields, active=not (user["suspended"] or user.get("archived")))
            else:
                words = "Google does not say whether the account is suspended. Check the role of `admin`."
                yield BadRecord(key, origin, words, hides_groups=False)
        seen.require(custom, "Google Workspace")

    def groups(self, client: Client, names: frozenset[str]) -> Sequence[Group]:
        require_names(names, set(map(field_name, _GROUP_FIELDS)), "a Google group")
        groups = listing(client, "/groups", self._of_the_customer)
        return [Group(str(one["id"]), str(one.get("name") or one.get("email")), fields_of(one)) for one in groups]

    def members(self, client: Client, groups: Sequence[Group], are_offered: bool) -> Sequence[Members]:
        return client.each(lambda group: self._members(client, group, are_offered), groups)

    def _members(self, client: Client, group: Group, is_offered: bool) -> Members:
        """Direct ones, since Google's own flattening has been seen to leave people out."""
        path = f"/groups/{quote(group.id, safe='')}/members"
        first = client.send(first_page(path, {}))
        if not is_offered and (first.status == 403 or is_gone(first)):
            # It belongs to another organisation.
            return Members()
        if is_gone(first):
            return Members(fault="it was deleted while it was being read. The next run reads it again.")
        found = list(listing(client, path, {}, first))
        stated = next((int(n) for n in group.fields.get("directmemberscount", ()) if str(n).isdecimal()), 0)
        if len(found) < stated:
            found += list(listing(client, path, {}))
            found = list({one.get("id") or one.get("email"): one for one in found}.values())
        if len(found) < stated:
            words = f"Google counts {stated:,} members and lists {len(found):,}. If that lasts, tell Google."
            if stated - len(found) > max(_LAG_OF_A_COUNT, stated // 50):
                return Members(fault=words)
            self._remarks.append(f"The group {group.name}: {words}")
        return self._sorted(found)

    def _sorted(self, members: list[Document]) -> Members:
        subgroups = {str(m.get("id")): str(m.get("email")) for m in members if m.get("type") == "GROUP" and m.get("id")}
        users = [str(m.get("id") or m.get("email")) for m in members if m.get("type") not in ("GROUP", "CUSTOMER")]
        has_everyone = any(one.get("type") == "CUSTOMER" for one in members)
        return Members(users + self._employees if has_everyone else users, subgroups)

    def existing(self, client: Client, kind: str, ids: Sequence[str]) -> Mapping[str, Fields]:
        replies = client.each(lambda id_: client.send(Request("GET", f"/{kind}/{quote(id_, safe='')}")), ids)
        found = {}
        for id_, reply in zip(ids, replies, strict=True):
            if reply.ok and member(reply.data, "id"):
                found[id_] = user_fields(reply.data) if kind == USERS else {}
            elif not is_gone(reply):
                raise refusal(client, reply)
        return found
