"""SCIM attribute paths (RFC 7644 §3.10), and the way between flat values and SCIM documents."""

import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import orjson

from syncd.core.caching import cached_property
from syncd.core.resources import Values

CORE = "urn:ietf:params:scim:schemas:core:2.0:"
ENTERPRISE = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"
MANAGER = f"{ENTERPRISE}:manager.value"

# RFC 7643 §4.1.2: lists whose items are objects, so a mapped string becomes {"value": ...}.
_OBJECT_LISTS = "emails phoneNumbers ims photos addresses entitlements roles x509Certificates"
OBJECT_LISTS = frozenset(_OBJECT_LISTS.split())
_SPELLINGS = {
    name.lower(): name
    for names in (
        _OBJECT_LISTS,
        "externalId userName name displayName nickName profileUrl title userType preferredLanguage locale",
        "timezone active password formatted familyName givenName middleName honorificPrefix honorificSuffix",
        "value display type primary streetAddress locality region postalCode country members id meta schemas",
        "employeeNumber costCenter organization division department manager groups",
    )
    for name in names.split()
}
_FREE_TEXT = (
    *("externalId", "name", "displayName", "nickName", "title"),
    *("employeeNumber", "costCenter", "organization", "division", "department"),
)
_NAME = r"[A-Za-z$][\w$-]*"
_PATH = re.compile(rf"(?:(?P<urn>[^\[\]\s]+):)?(?P<attribute>{_NAME})(?:\[(?P<filter>.+)\])?(?:\.(?P<sub>{_NAME}))?")
_TERM = re.compile(rf"""\s*({_NAME})\s+eq\s+("(?:[^"\\]|\\.)*"|'[^']*'|true|false)\s*(?:and\s|$)""", re.I)
_FLAGS = ("active", "primary")
_WORDS = {"true": True, "false": False}


@dataclass(frozen=True)
class AttributePath:
    """`urn:attribute[selector].sub`. `str()` gives the canonical spelling."""

    urn: str
    attribute: str
    selector: tuple[tuple[str, str | bool], ...]
    sub: str

    @cached_property
    def root(self) -> str:
        """The path of the whole attribute."""
        return f"{self.urn}:{self.attribute}" if self.urn else self.attribute

    @cached_property
    def element(self) -> str:
        """The path without its sub-attribute."""
        terms = " and ".join(f"{name} eq {json.dumps(v, ensure_ascii=False)}" for name, v in self.selector)
        return f"{self.root}[{terms}]" if terms else self.root

    @cached_property
    def is_textual(self) -> bool:
        """Neither its value nor its selector is a true or false, which servers spell in several ways."""
        return (self.sub or self.attribute) not in _FLAGS and all(isinstance(value, str) for _, value in self.selector)

    def __str__(self) -> str:
        return f"{self.element}.{self.sub}" if self.sub else self.element

    def selects(self, item: object) -> bool:
        return all(_folded(member(item, name)) == _folded(value) for name, value in self.selector)


@lru_cache(maxsize=2048)
def parse_path(text: str) -> AttributePath:
    """Raises ValueError, with the mend, for what is no path."""
    found = _PATH.fullmatch(text.strip())
    if not found:
        raise ValueError(
            f"'{text}' is not an attribute path. Write it like title, name.givenName, "
            'emails[type eq "work"].value or enterprise:department'
        )
    urn = found["urn"] or ""
    if urn.lower() in ("enterprise", ENTERPRISE.lower()):
        urn = ENTERPRISE
    elif urn.lower().startswith(CORE):
        urn = ""
    elif urn and ":" not in urn:
        raise ValueError(f"'{urn}:' is not a schema. Write enterprise: or the extension's full URN")
    attribute, sub = found["attribute"], found["sub"] or ""
    if urn in ("", ENTERPRISE):
        attribute = _SPELLINGS.get(attribute.lower(), attribute)
        sub = _SPELLINGS.get(sub.lower(), sub) if attribute.lower() in _SPELLINGS else sub
    selector = _parse_selector(found["filter"]) if found["filter"] else ()
    if not sub and (selector or (urn, attribute) == (ENTERPRISE, "manager")):
        sub = "value"
    if sub and not selector and not urn and attribute in OBJECT_LISTS:
        raise ValueError(f'{attribute} is a list. Say which item: {attribute}[type eq "work"].{sub}')
    return AttributePath(urn, attribute, selector, sub)


def is_standard(text: str) -> bool:
    """Whether RFC 7643 has this attribute, and so says that a server which keeps it shows it."""
    path = parse_path(text)
    return path.urn in ("", ENTERPRISE) and path.attribute.lower() in _SPELLINGS


def is_free_text(text: str) -> bool:
    """Whether it is a standard attribute of which no value can be invalid."""
    return is_standard(text) and parse_path(text).attribute in _FREE_TEXT


def _parse_selector(text: str) -> tuple[tuple[str, str | bool], ...]:
    terms: list[tuple[str, str | bool]] = []
    position = 0
    while position < len(text):
        term = _TERM.match(text, position)
        if not term:
            raise ValueError(f'[{text}] must name the item by eq terms, such as [type eq "work"]')
        name, literal = term.groups()
        try:
            value = orjson.loads(literal) if literal[0] == '"' else _WORDS.get(literal.lower(), literal[1:-1])
        except orjson.JSONDecodeError:
            raise ValueError(f"[{text}] has a wrong escape or a control character. Write a backslash as two") from None
        terms.append((_SPELLINGS.get(name.lower(), name), value))
        position = term.end()
    return tuple(terms)


def _folded(value: object) -> str:
    return str(value).casefold()


def _key_in(document: Mapping[str, Any], name: str) -> str:
    if name not in document:
        lowered = name.lower()
        for key in document:
            if key.lower() == lowered:
                return key
    return name


def member(document: object, name: str) -> Any:
    """A member of a JSON object, whatever its letter case (RFC 7643 §2.1); None for a non-object."""
    if not isinstance(document, dict):
        return None
    return document[name] if name in document else document.get(_key_in(document, name))


def as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def value_at(document: Mapping[str, Any], path: AttributePath) -> Any:
    """What a document holds at a path. Absent, null, "" and [] are all None (RFC 7643 §2.5)."""
    value = member(member(document, path.urn) if path.urn else document, path.attribute)
    if path.selector:
        found = [member(item, path.sub) for item in as_list(value) if path.selects(item)]
        found = [item for item in found if item not in (None, "")]
        value = found[0] if len(found) == 1 else found
    elif path.sub and (isinstance(value, dict) or path.sub != "value"):
        value = member(value, path.sub)
    if (path.sub or path.attribute) in _FLAGS and isinstance(value, str):
        return value.lower() == "true"
    return None if value in ("", [], {}) else value


def flatten(document: Mapping[str, Any], paths: Iterable[str]) -> Values:
    """`value_at` for each path, with a short cut for a text that stands just where `nest` puts it."""
    values: Values = {}
    for text, urn, attribute, sub, labels, path in _layout(tuple(paths)):
        try:
            value = (document[urn] if urn else document)[attribute]
            if labels:
                [item] = value
                value = item[sub] if labels.items() <= item.items() else None
            elif sub:
                value = value[sub]
        except (LookupError, TypeError, ValueError, AttributeError):
            value = None
        values[text] = value if type(value) is str and value and path.is_textual else value_at(document, path)
    return values


def merge(document: dict[str, Any], values: Values) -> dict[str, Any]:
    """Sets the values in a document, in place, and returns it. None removes; the rest is kept."""
    for text, value in values.items():
        if value is None and not document:
            continue
        path = parse_path(text)
        holder = _child(document, path.urn) if path.urn else document
        if path.selector:
            key = _key_in(holder, path.attribute)
            _assign(holder, key, _merged_items(as_list(holder.get(key)), path, value))
        elif path.sub:
            child = _child(holder, path.attribute)
            _assign(child, path.sub, value)
            _assign(holder, path.attribute, child)
        else:
            _assign(holder, path.attribute, value)
        if path.urn:
            _assign(document, path.urn, holder)
    return document


def _child(document: dict[str, Any], name: str) -> dict[str, Any]:
    child = member(document, name)
    return dict(child) if isinstance(child, dict) else {}


def _assign(document: dict[str, Any], name: str, value: Any) -> None:
    key = _key_in(document, name)
    if value is None or value == {} or value == []:
        document.pop(key, None)
    else:
        document[key] = value


def _merged_items(items: list[Any], path: AttributePath, value: Any) -> list[Any]:
    others = [item for item in items if not path.selects(item)]
    chosen = [dict(item) for item in items if path.selects(item)]
    if value is None:
        for item in chosen:
            _assign(item, path.sub, None)
        labels = {name for name, _ in path.selector} | {"primary"}
        # An item is its value: without one, what is left of it means nothing.
        return others + [item for item in chosen if path.sub != "value" and set(item) - labels]
    if path.sub != "value" and not isinstance(value, list):
        chosen = chosen or [dict(path.selector)]
        _assign(chosen[0], path.sub, value)
        return others + chosen
    wanted = as_list(value)
    kept = [item for item in chosen if member(item, path.sub) in wanted]
    spare = [item for item in chosen if item not in kept]
    for one in wanted:
        if all(member(item, path.sub) != one for item in kept):
            kept.append(spare.pop(0) if spare else dict(path.selector))
            _assign(kept[-1], path.sub, one)
    return others + kept


def nest(values: Values) -> dict[str, Any]:
    """The SCIM document that holds just these values, without `schemas`."""
    document: dict[str, Any] = {}
    for text, urn, attribute, sub, labels, path in _layout(tuple(values)):
        if (value := values[text]) is None:
            continue
        holder = document.setdefault(urn, {}) if urn else document
        if not sub:
            holder[attribute] = value
        elif not labels:
            holder.setdefault(attribute, {})[sub] = value
        elif attribute in holder or type(value) is list:
            holder[attribute] = _merged_items(holder.get(attribute, []), path, value)
        else:
            holder[attribute] = [{**labels, sub: value}]
    return document


@lru_cache(maxsize=256)
def _layout(texts: tuple[str, ...]) -> list[tuple[str, str, str, str, dict[str, Any], AttributePath]]:
    paths = zip(texts, map(parse_path, texts), strict=True)
    return [(text, path.urn, path.attribute, path.sub, dict(path.selector), path) for text, path in paths]


def changed_paths(before: Values, after: Values) -> list[str]:
    return [path for path, value in after.items() if before.get(path) != value]


def holds(path: str, wanted: Any, actual: Any) -> bool:
    """Whether a target that shows `actual` holds `wanted`, given what servers add and normalise."""
    if wanted == actual or (wanted is False and actual is None and path.endswith("primary")):
        return True
    if isinstance(wanted, list) or isinstance(actual, list):
        wanted, actual = as_list(wanted), as_list(actual)
        return len(wanted) == len(actual) and all(any(holds(path, w, a) for a in actual) for w in wanted)
    if isinstance(wanted, dict):
        return all(holds(f"{path}.{name}", value, member(actual, name)) for name, value in wanted.items())
    if wanted is None or actual is None:
        return False
    if path == "userName" or path.startswith("emails") or isinstance(wanted, bool):
        return _folded(wanted) == _folded(actual)
    return str(wanted) == str(actual)
