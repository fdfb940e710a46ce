"""An entry is kept as the bytes of a SearchResultEntry (RFC 4511 §4.5.2), and decoded only as far as needed.

ldap3 takes ten times as long to decode an entry as a server takes to send it, hence this decoder.
"""

import re
from collections.abc import Callable, Container, Iterable, Mapping
from typing import Any

from connectors.ldap.ber import OCTETS, SEQUENCE, SET, Damaged, contents, element, octets, span
from syncd.connector import SourceError, field_name

Attributes = dict[str, list[bytes]]
RANGE = re.compile(r"(.+);range=(\d{1,9})-(\d{1,9}|\*)", re.IGNORECASE)
"""How Active Directory names a part of a long list of values."""
_MOST_SKIPPED = 64
_SHORT_CONTENT = b"|".join(rb"\x%02x.{%d}" % (size, size) for size in range(5, 0x80))


def label_of(description: str) -> str:
    """`cn;lang-ja` is `cn_lang_ja`. Options that only say how the values travel are left out."""
    name, *options = description.lower().split(";")
    return field_name(";".join([name, *(o for o in options if o != "binary" and not o.startswith("range="))]))


class Labels(dict[bytes, str]):
    """Says under which label to decode an attribute, or "" to skip it. Remembers each one that it meets."""

    def __init__(self, wanted: Container[str] | None = None, label: Callable[[str], str] = label_of) -> None:
        self._wanted = wanted
        self._label = label
        self.skip: Callable[[bytes, int], Any] = re.compile(b"").match
        self.stale = False

    def __missing__(self, description: bytes) -> str:
        label = self._label(description.decode())
        self[description] = label = label if self._wanted is None or label in self._wanted else ""
        self.stale |= not label and len(self) <= _MOST_SKIPPED
        return label

    def refresh(self) -> None:
        """Between entries, since compiling it for each new name would take longer than it saves."""
        self.skip, self.stale = _skipper(tuple(name for name, wanted in self.items() if not wanted)), False

    def met(self) -> set[str]:
        return {self._label(description.decode()) for description in self}


def _skipper(descriptions: tuple[bytes, ...]) -> Callable[[bytes, int], Any]:
    """Steps over a run of short attributes with these names, by their lengths, at the speed of C."""
    names = b"|".join(re.escape(octets(name)) for name in descriptions)
    # Active Directory writes every such length in five bytes.
    return re.compile(rb"(?s)(?>(?:\x30(?>(?:\x84\0\0\0)?)(?=.(?:%b))(?:%b))*)" % (names, _SHORT_CONTENT)).match


def encode_entry(dn: str, attributes: Mapping[str, Iterable[bytes]]) -> bytes:
    encoded = [
        element(SEQUENCE, octets(name), element(SET, *[element(OCTETS, value) for value in values]))
        for name, values in attributes.items()
    ]
    return octets(dn) + element(SEQUENCE, *encoded)


def decode_entry(entry: bytes, labels: Labels) -> tuple[str, Attributes]:
    """The DN, and the values of the attributes that have a label.

    It walks the structure. Searching for a name would be quicker, but a value could then pose as a key.
    """
    if labels.stale:
        labels.refresh()
    try:
        start, stop = (2, 2 + entry[1]) if entry[1] < 0x80 else span(entry, 0)
        if entry[stop + 1] == 0x82:
            position = stop + 4
            end = position + (entry[stop + 2] << 8 | entry[stop + 3])
        else:
            position, end = span(entry, stop)
        if entry[0] != OCTETS or entry[stop] != SEQUENCE or end != len(entry):
            raise Damaged("it is not a DN and its attributes")
        return entry[start:stop].decode(), _attributes(entry, position, labels)
    except (Damaged, IndexError, UnicodeDecodeError) as error:
        cause = error if isinstance(error, Damaged) else "it is cut off, or a name in it is not UTF-8"
        raise SourceError(
            f"the directory sent a damaged entry: {cause}. Check the server and any proxy before it."
        ) from None


def _attributes(entry: bytes, position: int, labels: Labels) -> Attributes:
    # The hottest loop of a run: one-byte lengths and single values are handled without a call.
    found: Attributes = {}
    end, position = len(entry), labels.skip(entry, position).end()
    while position < end:
        if entry[position] != SEQUENCE:
            raise Damaged("an attribute has the wrong type")
        size = entry[position + 1]
        if size < 0x80:
            start = position + 2
            position = start + size
        else:
            start, position = span(entry, position)
        size = entry[start + 1]
        if size < 0x80:
            stop = start + 2 + size
            label = labels[entry[start + 2 : stop]]
        else:
            name, stop = span(entry, start)
            label = labels[entry[name:stop]]
        if not label:
            if position < end:
                position = labels.skip(entry, position).end()
            continue
        size = position - stop - 4
        if 0 <= size < 0x7E and entry[start] == OCTETS and entry[stop : stop + 4] == _ONE_VALUE[size]:
            values = [entry[stop + 4 : position]]
        else:
            values = _values(entry, start, stop, position)
        found[label] = found[label] + values if label in found else values
    if position != end:
        raise Damaged("an attribute is longer than its entry")
    return found


_ONE_VALUE = [bytes([SET, size + 2, OCTETS, size]) for size in range(0x7E)]


def _values(entry: bytes, name: int, values: int, end: int) -> list[bytes]:
    start, stop = span(entry, values)
    if entry[name] != OCTETS or entry[values] != SET or stop != end:
        raise Damaged("an attribute is not a name and its values")
    return contents(entry[start:stop], OCTETS)
