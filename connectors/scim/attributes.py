"""The attributes of a standard user (RFC 7643 §4.1 and §4.3)."""

from collections.abc import Collection, Iterable, Iterator
from difflib import get_close_matches
from functools import lru_cache

from syncd.connector import Shape, parse_path, suggest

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
_PARTS_OF_ITEMS = (
    *("value", "display", "type", "primary", "formatted"),
    *("streetAddress", "locality", "region", "postalCode", "country"),
)
_OTHER_WORDS = {"firstname": "givenname", "lastname": "familyname", "surname": "familyname", "mail": "emails"}
_OTHER_WORDS |= {f"name.{word}": f"name.{part}" for word, part in _OTHER_WORDS.items()}
_NEARLY_THE_SAME_URN = 0.96
_ENTERPRISE_URN = parse_path("enterprise:department").urn


def doubts(paths: Iterable[str]) -> Iterator[str]:
    """A server may well have attributes of its own, so these are no errors."""
    for path in map(parse_path, paths):
        name = str(path) if path.root == "name" else path.root.replace(_ENTERPRISE_URN, "enterprise")
        if path.urn in ("", _ENTERPRISE_URN) and name not in _SPELLINGS:
            meant = _nearly(name, _SPELLINGS)
            hint = f"Did you mean '{meant}'?" if meant else suggest(name, _SPELLINGS, most=5)
            yield f"{name} is not a standard SCIM attribute, so the target may refuse it. {hint}"


@lru_cache(maxsize=64)
def misspellings(shape: Shape, own: frozenset[str]) -> dict[str, str]:
    """The paths that are nearly a known one, each with that. `own` are the vendor's attributes."""
    known = [*{"User": _SPELLINGS, "Group": ["displayName", "externalId"]}.get(shape.type, ()), *own]
    found = {}
    for text in shape.paths if shape.type in ("User", "Group") else ():
        path = parse_path(text)
        name = text if path.root == "name" else path.root.replace(_ENTERPRISE_URN, "enterprise")
        if path.urn in ("", _ENTERPRISE_URN) and (meant := _nearly(name, known)):
            found[text] = meant
        elif path.selector and path.root in LISTS and (meant := _nearly(path.sub, _PARTS_OF_ITEMS)):
            found[text] = f"{path.element}.{meant}"
        elif path.urn not in ("", _ENTERPRISE_URN) and _nearly(path.urn, [_ENTERPRISE_URN], _NEARLY_THE_SAME_URN):
            found[text] = f"enterprise:{path.attribute}"
    return found


def _nearly(name: str, known: Collection[str], likeness: float = 0.8) -> str | None:
    by_folded = {one.lower(): one for one in known}
    if name.lower() in by_folded:
        return None
    name = _OTHER_WORDS.get(name.lower(), name.lower())
    whole = [one for one in by_folded if one.endswith((f":{name}", f".{name}"))]
    return next((by_folded[one] for one in whole or get_close_matches(name, by_folded, 1, likeness)), None)
