"""Distinguished names, compared as LDAP compares them (RFC 4514, RFC 4518)."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache

_PLAIN_RDN = r"[a-z][a-z0-9-]*=[\w.@'-]+(?: [\w.@'-]+)*"
_PLAIN = re.compile(rf"{_PLAIN_RDN}(?:,{_PLAIN_RDN})*", re.ASCII)
_PART = re.compile(
    r"""\s*(?:oid\.)?([a-z][\w-]*|\d[\d.]*)\s*=\ *+
    (?:"((?>(?:[^"\\]|\\.)*))"\s*|((?>(?:[^,;+\\]|\\.)*)))
    ([,;+](?!\Z)|\Z)""",
    re.IGNORECASE | re.VERBOSE | re.DOTALL,
)
_ESCAPE = re.compile(rb"\\(?:([0-9a-fA-F]{2})|(.))", re.DOTALL)
_SEPARATORS = str.maketrans({"\\": r"\5c", ",": r"\2c", "+": r"\2b", ";": r"\3b", '"': r"\22"})
_SHORT_NAMES = {
    long: short
    for short, spellings in {
        "cn": "2.5.4.3 commonname",
        "o": "2.5.4.10 organizationname",
        "ou": "2.5.4.11 organizationalunitname",
        "uid": "0.9.2342.19200300.100.1.1 userid",
        "dc": "0.9.2342.19200300.100.1.25 domaincomponent",
    }.items()
    for long in spellings.split()
}
_LONG_NAME = re.compile(r"name=|userid=|component=")

Rdn = list[tuple[str, str]]


def fold(text: str) -> str:
    """Text as it is compared: without regard to case, Unicode form or runs of spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def parse_dn(dn: str) -> list[Rdn]:
    """The unescaped (attribute, value) pairs of each level. Raises ValueError for what is no DN."""
    levels: list[Rdn] = []
    position, separator = 0, ","
    while position < len(dn):
        part = _PART.match(dn, position)
        if not part:
            raise ValueError(f"'{dn}' is not a DN. Write it like ou=people,dc=example,dc=com")
        if separator != "+":
            levels.append([])
        name, quoted, bare, separator = part.groups()
        levels[-1].append((_SHORT_NAMES.get(name.lower(), name.lower()), _unescape(quoted or bare or "")))
        position = part.end()
    return levels


def _unescape(value: str) -> str:
    if "\\" not in value:
        return value
    raw = _ESCAPE.sub(lambda found: found[2] or bytes([int(found[1], 16)]), value.encode())
    return raw.decode(errors="backslashreplace")


def normal_dn(dn: str) -> str:
    """One spelling for all equal DNs, in which a comma only ever separates levels. A non-DN stays itself."""
    lowered = dn.lower()
    if _PLAIN.fullmatch(lowered) and not _LONG_NAME.search(lowered):
        return dn if lowered == dn else lowered
    try:
        levels = parse_dn(dn)
    except ValueError:
        return dn
    return ",".join(
        "+".join(sorted(f"{name}={fold(value).translate(_SEPARATORS)}" for name, value in level)) for level in levels
    )


def first_value(dn: str) -> str:
    """`Sales` of `cn=Sales,ou=groups`; empty for what is no DN."""
    try:
        return parse_dn(dn)[0][0][1].strip()
    except (ValueError, IndexError):
        return ""


_normal_base = lru_cache(maxsize=256)(normal_dn)


def is_within(normal: str, base: str) -> bool:
    """Whether a DN in normal form is `base` or lies below it."""
    base = _normal_base(base)
    return not base or normal == base or normal.endswith(f",{base}")


class DnIndex:
    """Keys by DN. Servers mostly repeat a DN as they gave it, so none is normalised until a miss."""

    def __init__(self) -> None:
        self.exact: dict[str, str] = {}
        self._respelled: dict[str, str] = {}
        self._indexed = 0
        self._gone: frozenset[str] = frozenset()

    def changed(self, gone: Mapping[str, str], new: Mapping[str, str]) -> "DnIndex":
        """A copy, without normalising all the others again. Both are keys by DN."""
        index = DnIndex()
        index.exact = {**self.exact, **new}
        for dn in gone:
            del index.exact[dn]
        index._gone = frozenset(gone) if new else self._gone.union(gone)
        if self._indexed == len(self.exact):
            index._indexed = len(index.exact)
            index._respelled = self._respelled | {normal_dn(dn): key for dn, key in new.items()}
            for dn in gone:
                index._respelled.pop(normal_dn(dn), None)
        return index

    def find(self, dn: str) -> str | None:
        if key := self.exact.get(dn):
            return key
        if dn in self._gone:
            return None
        if self._indexed != len(self.exact):
            self._respelled = {
                normal: key for given, key in self.exact.items() if (normal := normal_dn(given)) != given
            }
            # Only now, since the jobs that share a reading look things up side by side.
            self._indexed = len(self.exact)
        normal = normal_dn(dn)
        return self.exact.get(normal) or self._respelled.get(normal)
