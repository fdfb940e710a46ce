"""Search filters (RFC 4515). One parser serves the config check, live servers and LDIF files."""

import re
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from connectors.ldap.ber import SEQUENCE, element, octets

MAX_DEPTH = 50
_ITEM = re.compile(r"([\w.;-]*)((?::dn)?)((?::[\w.-]+)?) *([~<>:]?=)([^()]*)", re.ASCII | re.IGNORECASE)
_SPACE = re.compile(r"\s*")


class Test(IntEnum):
    """The values are the BER tags of RFC 4511 §4.5.1."""

    AND = 0xA0
    OR = 0xA1
    NOT = 0xA2
    EQUAL = 0xA3
    SUBSTRINGS = 0xA4
    AT_LEAST = 0xA5
    AT_MOST = 0xA6
    PRESENT = 0x87
    LIKE = 0xA8
    EXTENSIBLE = 0xA9


_JOINS = {"&": Test.AND, "|": Test.OR, "!": Test.NOT}
_COMPARISONS = {"=": Test.EQUAL, ">=": Test.AT_LEAST, "<=": Test.AT_MOST, "~=": Test.LIKE}


class Filter(NamedTuple):
    test: Test
    attribute: str = ""
    values: tuple[bytes, ...] = ()
    """The one value to compare with, or the pieces between a pattern's stars."""
    children: tuple["Filter", ...] = ()
    rule: str = ""
    in_dn: bool = False

    def walk(self) -> Iterator["Filter"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def encode(self) -> bytes:
        if self.children:
            return element(self.test, *(child.encode() for child in self.children))
        if self.test is Test.PRESENT:
            return octets(self.attribute, self.test)
        if self.test is Test.SUBSTRINGS:
            first, *middle, last = self.values
            pieces = [(first, 0x80), *((piece, 0x81) for piece in middle), (last, 0x82)]
            pattern = element(SEQUENCE, *(octets(piece, tag) for piece, tag in pieces if piece))
            return element(self.test, octets(self.attribute), pattern)
        if self.test is Test.EXTENSIBLE:
            names = [octets(name, tag) for name, tag in ((self.rule, 0x81), (self.attribute, 0x82)) if name]
            in_dn = octets(b"\xff", 0x84) if self.in_dn else b""
            return element(self.test, *names, octets(self.values[0], 0x83), in_dn)
        return element(self.test, octets(self.attribute), octets(self.values[0]))


def parse_filter(text: str) -> Filter:
    """Raises ValueError with the place and the mend. The outer brackets and line breaks are optional."""
    text = text.strip()
    text = text if text.startswith("(") else f"({text})"
    parsed, end = _parse(text, 0, 0)
    if end < len(text):
        raise _fault(text, end, "Match the brackets, and join several conditions like (&(a=1)(b=2))")
    return parsed


def _fault(text: str, position: int, mend: str) -> ValueError:
    return ValueError(f"the filter {text[:200]} goes wrong at character {position + 1}. {mend}")


def _skip_space(text: str, position: int) -> int:
    found = _SPACE.match(text, position)
    return found.end() if found else position


def _parse(text: str, position: int, depth: int) -> tuple[Filter, int]:
    """The filter whose opening bracket is at `position`, and where the next thing starts."""
    if depth > MAX_DEPTH:
        raise _fault(text, position, f"Nest it at most {MAX_DEPTH} deep")
    position = _skip_space(text, position + 1)
    if test := _JOINS.get(text[position : position + 1]):
        children = []
        position = _skip_space(text, position + 1)
        while text.startswith("(", position):
            child, position = _parse(text, position, depth + 1)
            children.append(child)
        if not children or (test is Test.NOT and len(children) > 1):
            raise _fault(text, position, "Write it like (&(a=1)(b=2)), (|(a=1)(b=2)) or (!(a=1))")
        parsed = Filter(test, children=tuple(children))
    else:
        parsed, position = _parse_item(text, position)
    if not text.startswith(")", position):
        raise _fault(text, position, r"Close each bracket; within a value, write ( as \28 and ) as \29")
    return parsed, _skip_space(text, position + 1)


def _parse_item(text: str, position: int) -> tuple[Filter, int]:
    item = _ITEM.match(text, position)
    if not item or not (item[1] or item[3]) or ((item[2] or item[3]) and item[4] != ":="):
        raise _fault(text, position, "Write a condition like (objectClass=person)")
    attribute, in_dn, rule, sign, value = item.groups()
    if re.search(r"\\(?![0-9a-fA-F]{2})", value):
        raise _fault(text, item.start(5), r"Within a value, write \ as \5c and * as \2a")
    if sign == ":=":
        return Filter(Test.EXTENSIBLE, attribute, (_unescape(value),), (), rule[1:], bool(in_dn)), item.end()
    if sign != "=" or "*" not in value:
        return Filter(_COMPARISONS[sign], attribute, (_unescape(value),)), item.end()
    if not value.strip("*"):
        return Filter(Test.PRESENT, attribute), item.end()
    return Filter(Test.SUBSTRINGS, attribute, tuple(map(_unescape, value.split("*")))), item.end()


def _unescape(value: str) -> bytes:
    return re.sub(rb"\\(..)", lambda found: bytes([int(found[1], 16)]), value.encode())


ANYTHING = Filter(Test.PRESENT, "objectClass")
