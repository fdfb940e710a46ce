"""`type: entra`"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from threading import Event
from typing import Any
from urllib.parse import quote

from connectors.api.client import Client, Document
from connectors.api.directory import CloudDirectory, Group, Members
from connectors.api.fields import Fields, Names, fields_of
from connectors.entra import graph, properties
from connectors.entra.assignments import Assignments, read_assignments
from connectors.entra.delta import watch_tenant
from connectors.entra.graph import address, batched, is_gone, listing, refusal
from connectors.entra.settings import EntraSettings
from connectors.http.messages import Reply
from syncd.connector import GROUPS, USERS, BadRecord, Listener, Record, SourceError, member

_PAGE, _PAGE_WITH_SIGN_INS = 999, 120
_OF_ANY_GROUP = "id,displayName,visibility"
_USUAL_USER = {
    # A guest's own principal name is like ann_example.com#EXT#@tenant.onmicrosoft.com.
    "userName": "{{ mail if '#EXT#' in userPrincipalName and mail != '' else userPrincipalName }}",
    "name.givenName": "{{ givenName }}",
    "name.familyName": "{{ surname }}",
    "displayName": "{{ displayName }}",
    'emails[type eq "work"].value': "{{ mail }}",
    "title": "{{ jobTitle }}",
    "enterprise:department": "{{ department }}",
    "enterprise:employeeNumber": "{{ employeeId }}",
    "enterprise:manager": "{{ manager }}",
}
_HIDDEN = (
    "its members are hidden, and none is shown. Give the app the application permission Member.Read.Hidden. If it has "
    "that and the group is empty, delete the group or leave it out."
)


class EntraSource(CloudDirectory):
    settings_model = EntraSettings

    def __init__(self, settings: EntraSettings) -> None:
        super().__init__(settings)
        self._settings = settings
        self._assignments: Assignments | None = None
        self._members: dict[str, Members] = {}
        """Read for the scope, and kept so that the groups agree with it."""

    def connect(self, stop: Event | None = None) -> Client:
        return graph.connect(self._settings, stop)

    def usual_map(self, kind: str) -> Mapping[str, Any] | None:
        return _USUAL_USER if kind == USERS else None

    def follow(self, listener: Listener, stop: Event) -> None:
        with self.connected(stop) as client:
            watch_tenant(client, self._settings, listener, stop)

    def users(self, client: Client, names: frozenset[str]) -> Iterator[Record | BadRecord]:
        settings, seen = self._settings, Names(self._settings.optional)
        spelt = [*settings.select, *(name for name in settings.optional if name.startswith("extension_"))]
        selected, extensions = properties.of_users(names, spelt, has_roles=bool(settings.application))
        expand = "manager($select=id)" if any(name.startswith(properties.MANAGER) for name in names) else None
        self._members = {}
        self._assignments = read_assignments(client, settings.application) if settings.application else None
        roles = self._roles(client, self._assignments, self._members) if self._assignments else None
        top = _PAGE_WITH_SIGN_INS if "signInActivity" in selected else _PAGE
        for user in listing(client, address("/users", select=",".join(selected), expand=expand, top=top)):
            key, fields = str(user["id"]), seen.note(properties.user_fields(user))
            origin, is_enabled = f"the user {user.get('userPrincipalName') or key}", user.get("accountEnabled")
            if roles is not None and key not in roles:
                continue
            if isinstance(is_enabled, bool):
                fields |= {} if roles is None else {properties.APP_ROLES: sorted(roles[key])}
                yield Record(key, origin, fields, active=is_enabled)
            else:
                words = "Graph does not say whether the account is enabled. Check that the app has User.Read.All."
                yield BadRecord(key, origin, words, hides_groups=False)
        # Graph gives null for what the app may not read.
        seen.require(extensions, "Entra ID, where `select` gives an extension's exact spelling,", null_is_missing=True)

    def _roles(self, client: Client, assigned: Assignments, members: dict[str, Members]) -> dict[str, set[str]]:
        """By user. Unlike Entra's own provisioning, syncd passes an assignment on to groups within groups."""
        groups = list(map(_group, self._by_id(client, "/groups", sorted(assigned.groups), _OF_ANY_GROUP).values()))
        for group, found in self.with_inner_groups(client, groups):
            if found.fault:
                raise SourceError(
                    f"syncd cannot tell who is assigned, because of the group {group.name}: {found.fault}"
                )
            members[group.id] = found
        roles = {user: set(some) for user, some in assigned.users.items()}
        for group in groups:
            inside, some = [group.id], assigned.groups[group.id]
            for inner in inside:
                inside += members[inner].subgroups.keys() - inside
                for user in members[inner].users:
                    roles.setdefault(user, set()).update(some)
        return roles

    def groups(self, client: Client, names: frozenset[str]) -> Sequence[Group]:
        select = ",".join(properties.of_groups(names))
        if self._assignments is None:
            found = listing(client, address("/groups", select=select, filter=self._settings.group_filter, top=_PAGE))
        else:
            found = list(self._by_id(client, "/groups", sorted(self._assignments.groups), select).values())
        return list(map(_group, found))

    def members(self, client: Client, groups: Sequence[Group], are_offered: bool) -> Sequence[Members]:
        unread = [group for group in groups if group.id not in self._members]
        # Graph cuts `$expand=members` short without a word.
        urls = [address(f"/groups/{quote(g.id)}/members", select="id,displayName", top=_PAGE) for g in unread]
        found = client.each(
            lambda three: _members(client, *three), zip(unread, urls, batched(client, urls), strict=True)
        )
        known = self._members | dict(zip((group.id for group in unread), found, strict=True))
        return [known[group.id] for group in groups]

    def existing(self, client: Client, kind: str, ids: Sequence[str]) -> Mapping[str, Fields]:
        settings = self._settings
        found = self._by_id(client, f"/{kind}", ids, "id,userType,accountEnabled" if kind == USERS else "id")
        # A direct read cannot say whether something is still chosen. A second reading can.
        chosen: Collection[str] = found
        if found and settings.application:
            assigned = read_assignments(client, settings.application)
            chosen = EntraSource(settings)._roles(client, assigned, {}) if kind == USERS else assigned.groups
        elif found and kind == GROUPS and settings.group_filter:
            chosen = {group.id for group in self.groups(client, frozenset())}
        return {id_: properties.user_fields(one) for id_, one in found.items() if id_ in chosen}

    def _by_id(self, client: Client, path: str, ids: Sequence[str], select: str) -> dict[str, Document]:
        found = {}
        urls = [address(f"{path}/{quote(id_, safe='')}", select=select) for id_ in ids]
        for id_, url, reply in zip(ids, urls, batched(client, urls), strict=True):
            if reply.ok and member(reply.data, "id"):
                found[id_] = reply.data
            elif not is_gone(reply):
                raise refusal(client, reply, url)
        return found


def _group(document: Document) -> Group:
    return Group(str(document["id"]), str(document.get("displayName") or document["id"]), fields_of(document))


def _members(client: Client, group: Group, url: str, first: Reply) -> Members:
    is_hidden = group.fields.get("visibility") == ["HiddenMembership"]
    if is_gone(first):
        return Members(fault="it was deleted while it was being read. The next run reads it again.")
    if is_hidden and first.status == 403:
        return Members(fault=_HIDDEN)
    members = listing(client, url, first)
    by_type: dict[str, list[Document]] = {}
    for one in members:
        by_type.setdefault(str(one.get("@odata.type")).removeprefix("#microsoft.graph."), []).append(one)
    if "None" in by_type or (is_hidden and not members):
        return Members(fault=_HIDDEN if is_hidden else "Graph does not say what its members are. Run again.")
    users, subgroups = by_type.get("user", []), by_type.get("group", [])
    names = {str(one["id"]): str(one.get("displayName") or one["id"]) for one in subgroups}
    return Members([str(one["id"]) for one in users], names, len(members) - len(users) - len(subgroups))
