"""A live directory: paged searches that are complete or fail."""

import re
from collections.abc import Collection, Iterator, Sequence

from connectors.ldap.channel import Channel, Page
from connectors.ldap.directory import Directory
from connectors.ldap.dn import is_within, normal_dn
from connectors.ldap.entries import RANGE, Labels, decode_entry, encode_entry
from connectors.ldap.filters import ANYTHING, Filter, parse_filter
from connectors.ldap.messages import NO_ATTRIBUTES, PAGING, Query, Scope, paging_control
from connectors.ldap.replicas import watched_first
from connectors.ldap.results import BASE_OUT_OF_REACH, explain, refuse_reference
from connectors.ldap.settings import LdapSettings, Search
from syncd.connector import SourceError, cached_property, field_name

MAX_ENTRIES = 10_000_000
MAX_EMPTY_PAGES = 1000
_ACTIVE_DIRECTORY = "1.2.840.113556.1.4.800"
_ROOT_ATTRIBUTES = ("namingContexts", "subschemaSubentry", "supportedCapabilities", "supportedControl")
_NAMES = re.compile(r"\bNAME\s+(?:'([^']+)'|\(([^)]+)\))")


class _Hidden(SourceError):
    """The search's base is absent, or the account may not see it."""


class Server(Directory):
    def __init__(self, settings: LdapSettings) -> None:
        self._settings = settings
        self.channel = self._connect(watched_first(settings.url))
        self.place = self.channel.url
        self._dn_only = Labels(())
        self._listed: dict[tuple[str, Scope, Filter], set[str] | None] = {}
        try:
            self._root = self.describe("", _ROOT_ATTRIBUTES)
        except SourceError:
            self.close()
            raise
        self.is_active_directory = _ACTIVE_DIRECTORY in self._root.get("supportedcapabilities", ())

    def _connect(self, urls: Sequence[str]) -> Channel:
        from connectors.ldap.connect import connect

        return connect(self._settings, urls)

    def close(self) -> None:
        self.channel.close()

    def supports(self, control: str) -> bool:
        return control in self._root.get("supportedcontrol", ())

    def partition_of(self, normal: str) -> str | None:
        """The naming context that holds a DN."""
        holders = [base for base in self._root.get("namingcontexts", ()) if is_within(normal, base)]
        return max(holders, key=len, default=None)

    def describe(self, dn: str, attributes: Sequence[str], condition: Filter = ANYTHING) -> dict[str, list[str]]:
        """Facts that a server need not give: empty if it does not."""
        page = self._ask(Query(dn, attributes, condition))
        if page.result.code or not page.entries:
            return {}
        _, found = decode_entry(self._whole(page.entries[0]), Labels())
        return {label: [v.decode(errors="replace") for v in values] for label, values in found.items()}

    def schema(self) -> dict[str, str] | None:
        return self._schema or None

    @cached_property
    def _schema(self) -> dict[str, str]:
        schema: dict[str, str] = {}
        for dn in self._root.get("subschemasubentry", ()):
            found = self.describe(dn, ["attributeTypes"], parse_filter("(objectClass=subschema)"))
            for definition in found.get("attributetypes", ()):
                if named := _NAMES.search(definition):
                    names = (named[1] or named[2]).replace("'", " ").split()
                    schema.update((field_name(name), names[0]) for name in names)
        return schema

    def search(self, bases: Sequence[str], condition: Filter, attributes: Sequence[str]) -> Iterator[bytes]:
        attributes = self._in_ranges(attributes)
        overlap = sum(is_within(normal_dn(base), other) for base in bases for other in bases) > len(bases)
        seen: set[str] = set()
        for base in bases:
            for page in self._pages(Query(base, attributes, condition, Scope.SUBTREE)):
                for urls in () if self._settings.skip_referrals else page.references:
                    refuse_reference(urls, self._search_of(base))
                if overlap:
                    by_dn = {decode_entry(entry, self._dn_only)[0]: entry for entry in page.entries}
                    yield from (entry for dn, entry in by_dn.items() if dn not in seen)
                    seen.update(by_dn)
                else:
                    yield from page.entries

    def _in_ranges(self, attributes: Sequence[str]) -> Sequence[str]:
        """Keeps each reply small where Active Directory would not: Samba never splits."""
        first_members = f"member;range=0-{self._settings.page_size - 1}"
        return [first_members if name == "member" and self.is_active_directory else name for name in attributes]

    def entry(self, dn: str, attributes: Sequence[str], condition: Filter = ANYTHING) -> bytes | None:
        try:
            pages = list(self._pages(Query(dn, self._in_ranges(attributes), condition)))
        except _Hidden:
            return None
        return next((entry for page in pages for entry in page.entries), None)

    def entry_in(self, search: Search, dn: str, attributes: Sequence[str]) -> bytes | None:
        """As the search would give it now; None if it would not."""
        is_within_it = any(is_within(normal_dn(dn), base) for base in search.base)
        return self.entry(dn, attributes, search.condition) if is_within_it else None

    def find(self, dns: Collection[str], condition: Filter, attributes: Sequence[str]) -> Iterator[bytes]:
        # One listing of names per partition tells the few that are worth a request from the many that aren't.
        listings: dict[str, set[str]] = {}
        for dn in dns:
            parent = dn.partition(",")[2]
            if parent not in listings:
                listings[parent] = self._listing_around(parent, condition)
            if dn in listings[parent]:
                for page in self._pages(Query(dn, attributes, condition)):
                    yield from page.entries

    def _listing_around(self, parent: str, condition: Filter) -> set[str]:
        partition = self.partition_of(parent)
        if not parent or (partition is None and self._root.get("namingcontexts")):
            return set()
        listing = None if partition is None else self._listing(partition, Scope.SUBTREE, condition)
        if listing is None:  # The account may read some branches only.
            listing = self._listing(parent, Scope.CHILDREN, condition)
        return listing or set()

    def _listing(self, base: str, scope: Scope, condition: Filter) -> set[str] | None:
        search = (base, scope, condition)
        if search not in self._listed:
            pages = self._pages(Query(base, NO_ATTRIBUTES, condition, scope))
            try:
                names = {normal_dn(decode_entry(e, self._dn_only)[0]) for page in pages for e in page.entries}
            except _Hidden:
                names = None
            self._listed[search] = names
        return self._listed[search]

    def _search_of(self, base: str) -> str:
        return f"the search of {base or 'the root'} on {self.place}"

    def _idle_channel(self) -> Channel:
        if self.channel.awaiting_reply:  # An earlier search was given up half-way.
            self.channel.close()
            self.channel = self._connect([self.place])
        return self.channel

    def _ask(self, query: Query) -> Page:
        self._idle_channel().send(query)
        return self.channel.page()

    def _pages(self, query: Query) -> Iterator[Page]:
        channel, size, place = self._idle_channel(), self._settings.page_size, self._search_of(query.base)
        channel.send(query, paging_control(size, b""))
        total = empty_pages = 0
        continued = False
        while True:
            page = channel.page()
            total += len(page.entries)
            empty_pages = 0 if page.entries else empty_pages + 1
            if page.result.code:
                hidden = page.result.code in BASE_OUT_OF_REACH and not (continued or total)
                progress = f" after {total:,} entries" if total else ""
                raise (_Hidden if hidden else SourceError)(f"{place} failed{progress}: {explain(page.result)}")
            if page.cookie is None and (continued or (total == size and self.supports(PAGING))):
                raise SourceError(
                    f"{place} stopped paging after {total:,} entries without saying that it was done. "
                    "Check the server and any proxy before it."
                )
            if total > MAX_ENTRIES or empty_pages > MAX_EMPTY_PAGES:
                raise SourceError(
                    f"{place} does not end: the limit is {MAX_ENTRIES:,} entries, or {MAX_EMPTY_PAGES:,} "
                    "empty pages in a row. Narrow base or filter."
                )
            page.entries = [self._whole(e) if e.find(b"ange=") >= 0 else e for e in page.entries]
            if not page.cookie:
                yield page
                return
            # Asked for now, so that the server works on the next page while this one is used.
            channel.send(query, paging_control(size, page.cookie))
            continued = True
            yield page

    def _whole(self, entry: bytes) -> bytes:
        """The entry with all the values of the attributes that came as `member;range=0-1499`."""
        dn, attributes = decode_entry(entry, Labels(label=str))
        for first in filter(None, map(RANGE.fullmatch, list(attributes))):
            name, values = first[1], list[bytes]()
            parts = {first[0]: attributes.pop(first[0])}
            start: int | None = 0
            while start is not None:
                if start:
                    parts = self._range_from(dn, name, start)
                start = self._take_range(dn, name, start, parts, values)
            attributes[name] = values
        return encode_entry(dn, attributes)

    def _range_from(self, dn: str, name: str, start: int) -> dict[str, list[bytes]]:
        page = self._ask(Query(dn, [f"{name};range={start}-*"]))
        if page.result.code:
            raise SourceError(f"{self.place} gave only {start:,} values of {name} in {dn}: {explain(page.result)}")
        return decode_entry(page.entries[0], Labels(label=str))[1] if page.entries else {}

    def _take_range(
        self, dn: str, name: str, start: int, parts: dict[str, list[bytes]], values: list[bytes]
    ) -> int | None:
        """Adds the range that begins at `start` to `values`. Gives the next start, or None at the end."""
        for part in filter(None, map(RANGE.fullmatch, parts)):
            if part[1].lower() == name.lower() and int(part[2]) == start:
                values += parts[part[0]]
                if part[3] == "*":
                    return None
                if start <= int(part[3]) < MAX_ENTRIES:
                    return int(part[3]) + 1
        raise SourceError(
            f"{self.place} gave only {start:,} values of {name} in {dn}, and not the rest. "
            "It may have changed meanwhile: run again."
        )
