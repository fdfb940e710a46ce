"""RFC 4533 in its mode refreshAndPersist: OpenLDAP's syncprov, and 389 Directory Server's content sync."""

import time

from connectors.ldap.ber import BOOLEAN, ENUMERATED, SEQUENCE, Damaged, element, elements, integer, octets
from connectors.ldap.dn import is_within, normal_dn
from connectors.ldap.entries import Labels, decode_entry
from connectors.ldap.filters import Filter
from connectors.ldap.messages import (
    DONE,
    ENTRY,
    INTERMEDIATE,
    NO_ATTRIBUTES,
    Message,
    Query,
    Scope,
    control,
    control_parts,
)
from connectors.ldap.server import Server
from connectors.ldap.watching.news import Departures, Entries
from connectors.ldap.watching.persistent_search import ROLE_ATTRIBUTES, UNTOLD_WITH_ROLES, PersistentSearch
from connectors.ldap.watching.relevance import Relevance, classes_of, partition_of
from connectors.ldap.watching.subscription import OUT_OF_SIGHT, Subscription, refusal
from syncd.connector import GROUPS

_STATE = "1.3.6.1.4.1.4203.1.9.1.2"
_REFRESH_AND_PERSIST = 3
_ADDED, _GONE = b"\x01", b"\x03"
_INFO = 0x81
_NEW_COOKIE, _REFRESH_DELETE, _REFRESH_PRESENT = 0x80, 0xA1, 0xA2
_SECONDS_BETWEEN_LOOKS_AT_THE_CSN = 5


class ContentSync(Subscription):
    name = "content sync (RFC 4533)"
    control = "1.3.6.1.4.1.4203.1.9.1.1"

    def __init__(self, server: Server, relevance: Relevance) -> None:
        super().__init__(server, relevance)
        self._kind_and_base: dict[int, tuple[str, str]] = {}
        """By search. The others are those of the surroundings."""
        self._labels = Labels({"objectclass"})
        self._csns: dict[str, str] = {}
        """By partition."""
        self._csns_read_at = 0.0
        has_roles = server.supports(PersistentSearch.control)
        self.listed = ROLE_ATTRIBUTES if has_roles else NO_ATTRIBUTES
        self.blind_spots += [OUT_OF_SIGHT, *(UNTOLD_WITH_ROLES if has_roles else ())]

    def start(self) -> None:
        # First, since once a search is open, the connection serves nothing else.
        self._read_csns(self._server)
        for kind, search in self._relevance.searches.items():
            condition = self._relevance.as_stored(search.condition)
            for base in search.base:
                self._kind_and_base[self._open(base, condition)] = (kind, base)
        for partition in self._csns:
            self._open(partition, self._relevance.surroundings())
        with self._channel.reporting():
            self._await_refreshes()

    def has_missed_something(self, server: Server) -> bool | None:
        """Access rules can hide a move or a deletion, and a later change hides its CSN. So any change may be one."""
        if not all(self._csns.values()):
            return None
        if time.monotonic() - self._csns_read_at < _SECONDS_BETWEEN_LOOKS_AT_THE_CSN:
            return False
        earlier = self._csns
        self._read_csns(server)
        return self._csns != earlier

    def _read_csns(self, server: Server) -> None:
        self._csns = {partition: _context_csn(server, partition) for partition in self._relevance.partitions(server)}
        self._csns_read_at = time.monotonic()

    def _cookie_for_now(self, base: str) -> bytes:
        """OpenLDAP's spares the first copy of everything, and so the size limit."""
        now = self._csns[partition_of(self._server, base)]
        return octets(f"rid=000,csn={now}") if now else b""

    def _open(self, base: str, condition: Filter) -> int:
        value = element(SEQUENCE, integer(_REFRESH_AND_PERSIST, ENUMERATED), self._cookie_for_now(base))
        query = Query(base, ["objectClass"], condition, Scope.SUBTREE)
        search = self._channel.send(query, control(self.control, value, critical=True))
        self._searches.add(search)
        return search

    def _await_refreshes(self) -> None:
        refreshing = set(self._searches)
        for search, operation, content, _ in self._first_messages():
            if operation == DONE and search in self._kind_and_base:
                raise refusal(content)
            if operation == DONE:
                self._searches.discard(search)
                self.blind_spots.append("a container that is moved or renamed, or a nested group outside the search")
            if operation == DONE or (operation == INTERMEDIATE and _ends_refresh(content)):
                refreshing.discard(search)
            if not refreshing:
                return

    def _entries(self, message: Message) -> Entries:
        search, operation, content, controls = message
        if operation != ENTRY:
            # §2.5: a new cookie only says that something outside the search has changed. An id set names no DN.
            return None if operation == INTERMEDIATE and _info(content)[0] != _NEW_COOKIE else ()
        dn, attributes = decode_entry(content, self._labels)
        state, *_ = control_parts(controls, _STATE) or [b""]
        if not dn or not state:
            return None
        kind, base = self._kind_and_base.get(search, (None, ""))
        if state == _GONE and not is_within(normal_dn(dn), base):
            return None  # It has moved out, and this is its new DN.
        if kind is None and self._relevance.is_container(classes_of(attributes)):
            return () if state == _ADDED else None
        if kind in (GROUPS, None):
            return self._relevance.of_group(dn)
        return Departures([dn]) if state == _GONE else [dn]


def _context_csn(server: Server, partition: str) -> str:
    """OpenLDAP's mark of the latest change."""
    return ";".join(server.describe(partition, ["contextCSN"]).get("contextcsn", ()))


def _info(intermediate: bytes) -> tuple[int, bytes]:
    """The tag and content of a syncInfoValue."""
    values = [choice for tag, value in elements(intermediate) if tag == _INFO for choice in elements(value)]
    if not values:
        raise Damaged("a sync message is empty")
    return values[0]


def _ends_refresh(intermediate: bytes) -> bool:
    tag, content = _info(intermediate)
    return tag in (_REFRESH_DELETE, _REFRESH_PRESENT) and (BOOLEAN, b"\0") not in elements(content)
