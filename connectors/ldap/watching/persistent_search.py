"""The persistent search of draft-ietf-ldapext-psearch, which 389 Directory Server offers with no plug-in."""

from connectors.ldap.ber import BOOLEAN, SEQUENCE, element, integer
from connectors.ldap.entries import Labels, decode_entry
from connectors.ldap.messages import ENTRY, Message, Query, Scope, control, control_parts
from connectors.ldap.server import Server
from connectors.ldap.watching.news import Entries, joined
from connectors.ldap.watching.relevance import Relevance, classes_of
from connectors.ldap.watching.subscription import OUT_OF_SIGHT, Subscription

ROLE_ATTRIBUTES = ("nsAccountLock", "nsRole")
UNTOLD_WITH_ROLES = ("a role that is locked or redefined, until the next listing", "a value from a class of service")
_ENTRY_CHANGE = "2.16.840.1.113730.3.4.7"
_EVERY_KIND_OF_CHANGE = 15
_ADDED, _RENAMED = b"\x01", b"\x08"


class PersistentSearch(Subscription):
    name = "persistent search"
    control = "2.16.840.1.113730.3.4.3"

    def __init__(self, server: Server, relevance: Relevance) -> None:
        super().__init__(server, relevance)
        self._labels = Labels({"objectclass"})
        self.listed = ROLE_ATTRIBUTES
        self.blind_spots += [OUT_OF_SIGHT, *UNTOLD_WITH_ROLES]

    def start(self) -> None:
        changes_only = with_kind_of_change = element(BOOLEAN, b"\xff")
        value = element(SEQUENCE, integer(_EVERY_KIND_OF_CHANGE), changes_only, with_kind_of_change)
        # The whole partition, unfiltered: nothing is said of an entry that leaves the search.
        for base in self._relevance.partitions(self._server):
            query = Query(base, ["objectClass"], scope=Scope.SUBTREE)
            self._searches.add(self._channel.send(query, control(self.control, value, critical=True)))
        with self._channel.reporting():
            self._await_silent_consent()

    def _entries(self, message: Message) -> Entries:
        _, operation, content, controls = message
        if operation != ENTRY:
            return ()
        dn, attributes = decode_entry(content, self._labels)
        classes = classes_of(attributes)
        change, *details = control_parts(controls, _ENTRY_CHANGE) or [b""]
        if change == _ADDED and self._relevance.is_container(classes):
            return ()
        entries = self._relevance.of_entry(dn, classes)
        if change != _RENAMED:
            return entries
        if not details or entries is None:
            return None
        return joined(set(entries), self._relevance.of_entry(details[0].decode(errors="replace"), classes))
