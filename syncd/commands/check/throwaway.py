"""The values of a throwaway user or group: shaped as the job maps them, and nobody's own."""

import secrets
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import orjson

from syncd.core.evidence import grants_access
from syncd.core.paths import MANAGER, is_free_text, is_standard, member, parse_path
from syncd.core.plan import Kind
from syncd.core.resources import Values

PREFIX = "syncd-check-"
# A range that is set aside for fiction.
_PHONE = "+1202555010"


@dataclass(frozen=True)
class Throwaway:
    kind: Kind
    templates: Mapping[str, Any]
    examples: Sequence[Values]
    """Mapped records, from which the domain of an address and the values that many share are taken."""

    def values(self, name: str, changed: bool = False) -> Values:
        """With `changed`, every value differs that a server can be expected to take in another form."""
        return {path: self._value(path, name, changed) for path in self.kind.paths}

    def secrets(self) -> Values:
        return {path: f"Aa1!{secrets.token_urlsafe(18)}" for path in self.kind.sensitive}

    def _value(self, path: str, name: str, changed: bool) -> Any:
        seen = [value for values in self.examples if (value := values.get(path)) is not None]
        family = "Checked" if changed else "Check"
        if path == self.kind.name_path:
            return _address(name, seen[0]) if seen else name
        if path in ("externalId", "active", MANAGER):
            return {"externalId": name, "active": True, MANAGER: None}[path]
        if not seen:
            return None
        if "{" not in str(self.templates.get(path)) or self.kind.type != "User":
            return seen[0]
        named = {"name.givenName": "Syncd", "name.familyName": family}
        # A full name that is made of the two would not show that the server makes its own.
        if path in named or path in ("displayName", "name.formatted"):
            return named.get(path, f"Throwaway {family}")
        return _invented(path, seen, len(self.examples), f"{name}{'x' * changed}", family)


def _invented(path: str, seen: Sequence[Any], people: int, name: str, word: str) -> Any:
    parsed, example = parse_path(path), seen[0]
    text, times = Counter(orjson.dumps(value) for value in seen).most_common(1)[0]
    commonest = orjson.loads(text)
    # Nobody gets a right that most people lack.
    is_usual = times * 2 > people
    if grants_access(path, example):
        is_a_role = is_usual and (is_standard(path) or all(isinstance(item, str) for item in commonest))
        return (commonest[:1] if isinstance(commonest, list) else commonest) if is_a_role else None
    if parsed.root in ("emails", "phoneNumbers") and parsed.sub in ("", "value"):
        return _contact(parsed.root, example, f"{name}{'' if 'work' in path or not parsed.selector else '.2'}", word)
    if is_free_text(path) and parsed.attribute != "employeeNumber":
        return word
    if isinstance(example, bool):
        return commonest and is_usual
    if (path == "userType" or not is_standard(path)) and not is_usual:
        is_personal = times == 1 and len(seen) * 2 > people and isinstance(example, str) and path != "userType"
        return name if is_personal else None
    if times > 1 or path == "userType":
        return name if parsed.attribute == "employeeNumber" else commonest
    return name if isinstance(example, str) and not is_standard(path) else None


def _contact(root: str, example: Any, name: str, word: str) -> Any:
    item = example[0] if isinstance(example, list) else example
    value = _address(name, member(item, "value") or item) if root == "emails" else f"{_PHONE}{len(word)}"
    if isinstance(item, dict):
        return [item | {"value": value}]
    return value


def _address(name: str, example: Any) -> str:
    """Many servers take only the domains that they know."""
    _, at, domain = str(example).rpartition("@")
    return f"{name}@{domain}" if at else name
