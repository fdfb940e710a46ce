"""Filters applied to an LDIF file's entries, as a server with the usual schema would apply them."""

import operator
import re
from collections.abc import Callable

from connectors.ldap.dn import first_value, fold, normal_dn, parse_dn
from connectors.ldap.entries import Attributes, label_of
from connectors.ldap.filters import Filter, Test

_ALL_BITS, _ANY_BIT = "1.2.840.113556.1.4.803", "1.2.840.113556.1.4.804"
_EXACT = ("caseexactmatch", "2.5.13.5")
RULES = frozenset({"", _ALL_BITS, _ANY_BIT, *_EXACT})
"""The matching rules that need no server."""

# An export may list only an entry's most specific class.
_USERS = {"user", "computer"}
_SUBCLASSES = {
    "person": {"organizationalperson", "inetorgperson", "residentialperson", *_USERS},
    "organizationalperson": {"inetorgperson", *_USERS},
    "user": _USERS,
}
_NUMBER = re.compile(r"-?[0-9]{1,30}")

Matcher = Callable[[str, Attributes], bool]


def matcher(condition: Filter) -> Matcher:
    """A function of an entry's DN and attributes."""
    if condition.children:
        parts = [matcher(child) for child in condition.children]
        if condition.test is Test.NOT:
            return lambda dn, attributes: not parts[0](dn, attributes)
        join = all if condition.test is Test.AND else any
        return lambda dn, attributes: join(part(dn, attributes) for part in parts)
    label = label_of(condition.attribute)
    accepts = _value_test(condition, label)

    def matches(dn: str, attributes: Attributes) -> bool:
        values = [value.decode(errors="replace") for value in attributes.get(label, ())]
        if condition.in_dn:
            values += [value for level in parse_dn(dn) for name, value in level if name == label]
        return any(map(accepts, values))

    return matches


def _value_test(condition: Filter, label: str) -> Callable[[str], bool]:
    if condition.test is Test.PRESENT:
        return lambda _: True
    pieces = [value.decode(errors="replace") for value in condition.values]
    if condition.test is Test.SUBSTRINGS:
        # The dots keep a space beside a star from being trimmed.
        folded = [fold(f".{piece}.")[1:-1] for piece in pieces]
        return lambda value: _has_pieces(fold(value), folded)
    if condition.rule.lower() in _EXACT:
        return lambda value: value == pieces[0]
    if condition.rule:
        return lambda value: _has_bits(value, pieces[0], condition.rule)
    if condition.test in (Test.AT_LEAST, Test.AT_MOST):
        return lambda value: _in_order(fold(value), fold(pieces[0]), condition.test)
    return _equality(label, pieces[0])


def _equality(label: str, text: str) -> Callable[[str], bool]:
    if "=" in text:
        wanted = fold(normal_dn(text))
        return lambda value: fold(normal_dn(value)) == wanted
    wanted = fold(text)
    if label == "objectcategory":  # Active Directory lets a class's name stand for its category's DN.
        wanted = "person" if wanted == "user" else wanted
        return lambda value: fold(first_value(value) or value) == wanted
    if label == "objectclass":
        classes = {wanted, *_SUBCLASSES.get(wanted, ())}
        return lambda value: wanted == "top" or value.strip().lower() in classes
    return lambda value: fold(value) == wanted


def _has_pieces(value: str, pieces: list[str]) -> bool:
    first, *middle, last = pieces
    position = len(first)
    for piece in middle:
        position = value.find(piece, position)
        if position < 0:
            return False
        position += len(piece)
    return value.startswith(first) and value.endswith(last) and position + len(last) <= len(value)


def _has_bits(value: str, mask: str, rule: str) -> bool:
    if not (_NUMBER.fullmatch(value) and _NUMBER.fullmatch(mask)):
        return False
    shared = int(value) & int(mask)
    return shared == int(mask) if rule == _ALL_BITS else shared != 0


def _in_order(value: str, bound: str, test: Test) -> bool:
    compare = operator.ge if test is Test.AT_LEAST else operator.le
    if _NUMBER.fullmatch(value) and _NUMBER.fullmatch(bound):
        return bool(compare(int(value), int(bound)))
    return bool(compare(value, bound))
