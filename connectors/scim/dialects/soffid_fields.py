"""Soffid's fields: their standard names, which are required, and how much they hold."""

from typing import Any

from connectors.scim.refusals import Impossible
from syncd.connector import Values, as_list, member

_WORK_EMAIL = 'emails[type eq "work"].value'
RENAMED = {
    "User": {
        "name.givenName": "firstName",
        "name.familyName": "lastName",
        "name.middleName": "middleName",
        _WORK_EMAIL: "emailAddress",
        "emails": "emailAddress",
    },
    "Group": {"displayName": "name"},
}
# Standard attributes for which it has no field. Sending one fails the whole request.
NO_FIELD = frozenset(
    "externalId displayName name nickName profileUrl title preferredLanguage locale timezone emails "  # noqa: SIM905
    "phoneNumbers ims photos addresses entitlements roles x509Certificates".split()
)
MUST_BE_MAPPED = {
    "User": {"firstName": "name.givenName", "lastName": "name.familyName", "userType": "", "primaryGroup": ""},
    "DomainValue": dict.fromkeys(["domainName", "externalCodeDomain", "value"], ""),
}
_REQUIRED = {
    "User": ("userName", "firstName", "lastName", "userType", "primaryGroup"),
    "Group": ("name", "description"),
    "DomainValue": ("domainName", "externalCodeDomain", "value", "description"),
}
_LONGEST = {
    "User": {"userName": 150, "firstName": 100, "lastName": 100, "middleName": 100, "shortName": 100, "comments": 1024},
    "Group": {"name": 150, "description": 250},
    "DomainValue": {"value": 30, "description": 50},
}


def field_of(type_: str, path: str) -> str:
    return RENAMED.get(type_, {}).get(path, path)


def fields_of(type_: str, values: Values) -> Values:
    fields: dict[str, Any] = {field_of(type_, path): value for path, value in values.items()}
    if type_ == "User" and "emailAddress" in fields:
        # The address is only a view of its two parts, and the old parts would win.
        first = next(iter(as_list(fields["emailAddress"])), None)
        address = member(first, "value") or first
        local, _, domain = (address or "").rpartition("@")
        fields |= {"emailAddress": address, "shortName": local or None, "mailDomain": domain or None}
    if type_ == "User" and isinstance(fields.get("password"), str):
        fields["password"] = [{"domain": "DEFAULT", "value": fields["password"], "passwordExpired": False}]
    return fields


def refuse_unfit(type_: str, fields: Values, is_new: bool) -> None:
    """The server's own refusal would be a database error, or would cut the value."""
    for field in _REQUIRED.get(type_, ()):
        if (is_new or field in fields) and fields.get(field) is None:
            raise Impossible(
                f"a Soffid {type_} needs a {field}, and this one has none. Give it one in the job's `map`."
            )
    for field, longest in _LONGEST.get(type_, {}).items():
        if (length := len(str(fields.get(field) or ""))) > longest:
            raise Impossible(
                f"its {field} has {length:,} characters, and Soffid holds {longest:,}. Shorten it in the source, or "
                f"cut it in the job's `map` with `[:{longest}]`."
            )
