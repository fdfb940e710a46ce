"""Parses LDIF (RFC 2849) as slapcat, ldapsearch and ldifde write it. Messages never quote a value."""

import binascii
import codecs
import io
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import BinaryIO, NamedTuple

from connectors.ldap.dn import parse_dn
from connectors.ldap.entries import RANGE, Attributes
from connectors.ldap.messages import MAX_MESSAGE_BYTES
from syncd.connector import SourceError

_DESCRIPTION = re.compile(rb"[A-Za-z0-9][\w.-]*(?:;[\w=*-]+)*")
_EXPORT_AGAIN = "Export it again."


class Entry(NamedTuple):
    dn: str
    attributes: Attributes
    """By description, in lower case."""


class Reference(NamedTuple):
    urls: list[str]
    holder: str = ""
    """The DN at which it stands, if the export says so."""


class _Fault(Exception):
    def __init__(self, line: int, message: str) -> None:
        super().__init__(f"line {line}: {message}")


def parse_ldif(file: BinaryIO, place: str) -> Iterator[Entry | Reference]:
    try:
        yield from _items(file)
    except _Fault as fault:
        raise SourceError(f"{place}, {fault}") from None
    except UnicodeError:
        raise SourceError(f"{place} is damaged or cut-off UTF-16 text. {_EXPORT_AGAIN}") from None


def _items(file: BinaryIO) -> Iterator[Entry | Reference]:
    # Unless told -L, ldapsearch opens with a comment and closes with the server's verdict.
    awaiting_verdict = paged = False
    number = 0
    for record in _records(file):
        number = record[-1][0]
        comments = b"\n".join(line for _, line in record if line.startswith(b"#"))
        awaiting_verdict |= b"# extended LDIF" in comments
        paged |= b"# with pagedResults" in comments
        lines = [(at, *_split(at, line)) for at, line in record if not line.startswith(b"#")]
        if lines and lines[0][1] == "version":
            del lines[0]
        if not lines:
            continue
        start, first, _ = lines[0]
        if first == "dn":
            yield _entry(lines)
        elif first == "ref":
            yield Reference([value.decode(errors="replace") for _, _, value in lines])
        elif first == "search":
            awaiting_verdict = _more_pages(lines, paged)
        else:
            raise _Fault(start, "an entry must start with dn:. Remove any blank line within an entry.")
    if awaiting_verdict:
        raise _Fault(number, f"the file is cut short: ldapsearch's last result is missing. {_EXPORT_AGAIN}")


def _more_pages(lines: list[tuple[int, str, bytes]], paged: bool) -> bool:
    verdict = {name: value.decode(errors="replace") for _, name, value in lines}
    if not verdict.get("result", "").startswith("0 "):
        result = verdict.get("result", "no result")[:80]
        raise _Fault(lines[0][0], f"the export is incomplete: its search ended with '{result}'. {_EXPORT_AGAIN}")
    return paged and not re.search(r"\bcookie=$", verdict.get("pagedresults", ""))


def _lines(file: BinaryIO) -> Iterator[bytes]:
    """UTF-8 lines. They stay bytes for now, since a fold may split a character."""
    start = file.read(3)
    wide = start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    file.seek(3 if start == codecs.BOM_UTF8 else 0)
    with io.TextIOWrapper(file, "utf-16" if wide else "latin-1") as text:
        while line := text.readline(MAX_MESSAGE_BYTES + 1):
            yield line.encode("utf-8" if wide else "latin-1")


def _records(file: BinaryIO) -> Iterator[list[tuple[int, bytes]]]:
    """The unfolded lines between blank ones, with their numbers."""
    record: list[tuple[int, list[bytes]]] = []
    size = 0
    for number, line in enumerate(_lines(file), 1):
        size += len(line)
        if size > MAX_MESSAGE_BYTES:
            raise _Fault(number, "one entry is over the limit of 128 MiB. Export only the attributes in use.")
        if not line.endswith(b"\n") and line.strip():
            mend = "If it is complete, end it with a line break."
            raise _Fault(number, f"the file stops in the middle of a line, so it seems cut short. {mend}")
        if line.startswith(b" ") and record:
            record[-1][1].append(line[1:].removesuffix(b"\n"))
        elif line.strip():
            record.append((number, [line[:-1]]))
        elif record:
            yield [(at, b"".join(pieces)) for at, pieces in record]
            record, size = [], 0
    if record:
        yield [(at, b"".join(pieces)) for at, pieces in record]


@lru_cache(maxsize=1024)
def _description(name: bytes) -> str | None:
    return name.decode().lower() if _DESCRIPTION.fullmatch(name) else None


def _split(number: int, line: bytes) -> tuple[str, bytes]:
    head, colon, value = line.partition(b":")
    if line == b"-":  # Ends a part of a change record, which `_entry` refuses in better words.
        return "-", b""
    if not colon or len(head) > 255 or not (name := _description(head)):
        raise _Fault(number, "this is not LDIF. Write a line like mail: ann@example.com")
    if value.startswith(b":"):
        try:
            return name, binascii.a2b_base64(value[1:].strip(), strict_mode=True)
        except binascii.Error:
            raise _Fault(number, f"the base64 value of {name} is damaged. {_EXPORT_AGAIN}") from None
    if value.startswith(b"<"):
        raise _Fault(number, f"{name}:< takes a value from a URL, which syncd never opens. Put it in the file.")
    if not value.isascii():
        try:
            value.decode()
        except UnicodeDecodeError:
            raise _Fault(number, f"the value of {name} is not UTF-8. Save the file as UTF-8.") from None
    return name, value.lstrip(b" ")


def _entry(lines: list[tuple[int, str, bytes]]) -> Entry:
    start, _, encoded = lines[0]
    try:
        dn = encoded.decode()
        parse_dn(dn)
    except ValueError:
        raise _Fault(start, "this is not a DN. Write it like uid=ann,ou=people,dc=example,dc=com") from None
    attributes: Attributes = {}
    for number, name, value in lines[1:]:
        if name == "dn":
            raise _Fault(number, "a second dn: within one entry. Put an empty line before it.")
        if name == "-" or (name == "changetype" and value.strip().lower() != b"add"):
            raise _Fault(number, "this is a list of changes, not a copy of the directory. Give a full export.")
        if name != "changetype":
            attributes.setdefault(name, []).append(value)
    if not attributes:
        raise _Fault(start, f"this entry has no attributes, so the file seems cut short. {_EXPORT_AGAIN}")
    _require_all_ranges(start, attributes)
    return Entry(dn, attributes)


def _require_all_ranges(line: int, attributes: Attributes) -> None:
    ranges = [found for name in attributes if ";" in name and (found := RANGE.fullmatch(name))]
    starts = {(found[1], int(found[2])) for found in ranges}
    for found in ranges:
        if (found[1], 0) not in starts or (found[3] != "*" and (found[1], int(found[3]) + 1) not in starts):
            mend = "Export it with a tool that fetches every range, or read the live directory."
            raise _Fault(line, f"this entry holds only a part of its values ({found[0]}). {mend}")
