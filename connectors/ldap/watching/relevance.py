"""What a changed entry means for the searches of a source."""

from connectors.ldap.dn import is_within, normal_dn
from connectors.ldap.entries import Attributes
from connectors.ldap.filters import Filter, Test, parse_filter
from connectors.ldap.server import Server
from connectors.ldap.settings import ANY_GROUP, ANY_USER, LdapSettings
from connectors.ldap.watching.news import Entries

_GROUP_CLASSES = {part.values[0].lower() for part in parse_filter(ANY_GROUP).children}
_CONTAINER_CLASSES = {
    *(b"organizationalunit", b"organization", b"locality", b"country"),
    *(b"domain", b"dcobject", b"container", b"nscontainer"),
}
# Active Directory changes these often, and they neither move nor hold accounts of their own.
_IDLE_CLASSES = {b"dnsnode", b"domaindns", b"grouppolicycontainer"}
BACK_LINKS = ("memberof", "ismemberof")


def classes_of(attributes: Attributes) -> set[bytes]:
    return {name.lower() for name in attributes.get("objectclass", ())}


def _tests_back_links(condition: Filter) -> bool:
    return any(part.attribute.lower() in BACK_LINKS for part in condition.walk())


class Relevance:
    def __init__(self, settings: LdapSettings) -> None:
        self.searches = settings.searches
        self._bases = [base for search in self.searches.values() for base in search.base]
        self._selects_by_group = any(_tests_back_links(search.condition) for search in self.searches.values())
        self.needs_groups = bool(settings.groups) or self._selects_by_group
        may_read_computers = settings.users and settings.users.filter != ANY_USER
        self._idle_classes = _IDLE_CLASSES | (set() if may_read_computers else {b"computer"})

    def partitions(self, server: Server) -> list[str]:
        return sorted({partition_of(server, base) for base in self._bases})

    def within_bases(self, dn: str) -> bool:
        normal = normal_dn(dn)
        return any(is_within(normal, base) for base in self._bases)

    def surroundings(self) -> Filter:
        """Entries anywhere that bear on the searches: containers, and groups that may be nested or in `memberOf`."""
        classes = _CONTAINER_CLASSES | _GROUP_CLASSES
        return Filter(Test.OR, children=tuple(Filter(Test.EQUAL, "objectClass", (name,)) for name in sorted(classes)))

    def as_stored(self, condition: Filter) -> Filter:
        """A filter for at least the same entries, where the server tests it before it has worked out `memberOf`."""
        if not _tests_back_links(condition):
            return condition
        parts = [part for part in condition.children if condition.test is Test.AND and not _tests_back_links(part)]
        return Filter(Test.AND, children=(*parts, Filter(Test.PRESENT, "objectClass")))

    def is_idle(self, classes: set[bytes]) -> bool:
        return not classes.isdisjoint(self._idle_classes)

    def is_container(self, classes: set[bytes]) -> bool:
        return not classes.isdisjoint(_CONTAINER_CLASSES)

    def of_group(self, dn: str) -> Entries:
        """No server tells of the users whose `memberOf` changes with a group, and who so enter or leave a search."""
        return None if self._selects_by_group else [dn]

    def of_entry(self, dn: str, classes: set[bytes]) -> Entries:
        """For a method that tells of every entry in a partition."""
        if self.is_idle(classes):
            return ()
        if self.is_container(classes):
            return None
        if not classes.isdisjoint(_GROUP_CLASSES):
            return self.of_group(dn)
        return [dn] if self.within_bases(dn) else ()


def partition_of(server: Server, base: str) -> str:
    """The base itself, where the server names no partition for it."""
    return server.partition_of(normal_dn(base)) or base
