"""INDIGO IAM's account API, which writes what its SCIM API only shows."""

from collections.abc import Callable, Collection, Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from connectors.http.messages import Request
from connectors.scim.client import Client
from connectors.scim.exchange import Exchange
from connectors.scim.paging import Document, Query
from connectors.scim.refusals import Impossible
from connectors.scim.times import parse_time
from connectors.scim.urls import segment
from syncd.connector import as_list, member, parse_path

ACCOUNT_API = "/iam/account/"
ACCOUNT_FIELDS = ("endTime", "authorities", "attributes", "managedGroups")
Slots = Mapping[tuple[str, str], Any]
"""Values by attribute and, for one of `attributes`, its name."""


def instant(value: Any) -> datetime:
    if not (moment := parse_time(value)):
        raise Impossible(f"endTime '{value}' is not like 2030-01-31. Map it through the `date` filter.")
    return moment.astimezone(UTC)


def iam_request(client: Client, method: str, path: str, body: Any = None, query: Query | None = None) -> Request:
    """For the APIs beside SCIM, which take plain JSON."""
    headers = {"Content-Type": "application/json"} if body else {}
    base = client.settings.base.removesuffix("/scim")
    return Request(method, path, body, query or {}, headers, repeatable=method != "POST", base=base)


def attribute_name(text: str) -> str:
    """`site`, for `attributes.site` and `attributes[name eq "site"].value`."""
    path = parse_path(text)
    return str(dict(path.selector).get("name", "")) if path.selector else path.sub


def _grantable(authorities: Any) -> set[str]:
    """Everyone has ROLE_USER, and a manager's role follows from `managedGroups`."""
    return {role for role in as_list(authorities) if role != "ROLE_USER" and not role.startswith("ROLE_GM:")}


def as_mapped(text: str, field: str, extension: Document) -> Any:
    """One of ACCOUNT_FIELDS, in the form in which a mapping gives it."""
    value = extension.get(field)
    if field == "endTime":
        return value and instant(value).strftime("%Y-%m-%dT%H:%M:%SZ").removesuffix("T00:00:00Z")
    if field == "authorities":
        return sorted(_grantable(value)) or None
    if field == "managedGroups":
        return sorted(group["display"] for group in value or ()) or None
    name = attribute_name(text)
    return _pairs(value).get(name) if name else value or None


def _pairs(attributes: Any) -> dict[str, Any]:
    return {member(item, "name"): member(item, "value") for item in as_list(attributes)}


class Account:
    def __init__(self, client: Client, group_id: Callable[[str], str]) -> None:
        self._client = client
        self._group_id = group_id
        self._shown: set[str] = set()

    def _request(self, method: str, user: str, path: str, body: Any = None, query: Query | None = None) -> Request:
        return iam_request(self._client, method, f"{ACCOUNT_API}{segment(user)}/{path}", body, query)

    def learn(self, extension: Document) -> None:
        """An empty list is left out, so it takes a user who has a value to prove that SCIM shows it."""
        self._shown |= extension.keys() & {"authorities", "managedGroups"}

    def hidden(self, user: str, extension: Document, wanted: Collection[str | None]) -> Document:
        """Reads what SCIM shows only where the server's `scim.include_*` settings say so."""
        self.learn(extension)
        found: Document = {}
        if "authorities" in wanted and "authorities" not in self._shown:
            found["authorities"] = member(self._get(user, "authorities"), "authorities")
        if "managedGroups" in wanted and "managedGroups" not in self._shown:
            groups = member(self._get(user, "managed-groups"), "managedGroups") or ()
            found["managedGroups"] = [{"value": group["id"], "display": group["name"]} for group in groups]
        # Attributes are shown name by name, so one in the reply says nothing about the others.
        if "attributes" in wanted:
            found["attributes"] = self._get(user, "attributes")
        return found

    def _get(self, user: str, path: str) -> Any:
        return self._client.read(self._request("GET", user, path)).data

    def change(self, exchange: Exchange, user: str, current: Slots, wanted: Slots) -> bool:
        """Whether anything had to be sent."""
        requests = [r for slot, new in wanted.items() for r in self._requests(user, *slot, current.get(slot), new)]
        for request in requests:
            exchange.send(request)
        return bool(requests)

    def _requests(self, user: str, field: str, name: str, old: Any, new: Any) -> Iterator[Request]:
        if field == "endTime":
            if (old and instant(old)) != (new and instant(new)):
                text = new and instant(new).isoformat(timespec="milliseconds").replace("+00:00", "Z")
                yield self._request("PUT", user, "endTime", {"endTime": text})
        elif field == "authorities":
            for method, role in _moves(_grantable(old), _grantable(new)):
                yield self._request(method, user, "authorities", query={"authority": role})
        elif field == "managedGroups":
            for method, group in _moves(set(as_list(old)), set(as_list(new))):
                yield self._request(method, user, f"managed-groups/{segment(self._group_id(group))}")
        else:
            was, now = ({name: old}, {name: new}) if name else (_pairs(old), _pairs(new))
            for one in sorted(was.keys() | now.keys()):
                if now.get(one) is None and was.get(one) is not None:
                    yield self._request("DELETE", user, "attributes", query={"name": one})
                elif now.get(one) != was.get(one):
                    yield self._request("PUT", user, "attributes", {"name": one, "value": str(now[one])})


def _moves(old: set[str], new: set[str]) -> list[tuple[str, str]]:
    return [("DELETE", one) for one in sorted(old - new)] + [("POST", one) for one in sorted(new - old)]
