"""The attributes of a standard user (RFC 7643 §4.1 and §4.3)."""

from collections.abc import Iterable, Iterator

from syncd.connector import parse_path, suggest

NAME_PARTS = ("givenName", "familyName", "middleName", "formatted", "honorificPrefix", "honorificSuffix")
LISTS = ("emails", "phoneNumbers", "ims", "photos", "addresses", "entitlements", "roles", "x509Certificates", "groups")
SINGLES = (
    *("userName", "displayName", "nickName", "profileUrl", "title", "userType"),
    *("preferredLanguage", "locale", "timezone", "active"),
)
ENTERPRISE = ("employeeNumber", "costCenter", "organization", "division", "department", "manager")

_SPELLINGS = [
    *("externalId", "password", "name", *SINGLES, *LISTS),
    *(f"name.{part}" for part in NAME_PARTS),
    *(f"enterprise:{name}" for name in ENTERPRISE),
]
_ENTERPRISE_URN = parse_path("enterprise:department").urn


def doubts(paths: Iterable[str]) -> Iterator[str]:
    """A server may well have attributes of its own, so these are no errors."""
    for path in map(parse_path, paths):
        name = str(path) if path.root == "name" else path.root.replace(_ENTERPRISE_URN, "enterprise")
        if path.urn in ("", _ENTERPRISE_URN) and name not in _SPELLINGS:
            whole = [known for known in _SPELLINGS if known.lower().endswith((f":{name.lower()}", f".{name.lower()}"))]
            hint = f"Did you mean '{whole[0]}'?" if whole else suggest(name, _SPELLINGS, most=5)
            yield f"{name} is not a standard SCIM attribute, so the target may refuse it. {hint}"
