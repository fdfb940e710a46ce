"""What the tests of live directories and of LDIF files share."""

import threading
from contextlib import closing, contextmanager
from queue import SimpleQueue

from connectors.ldap.source import LdapSource, LdifSource
from syncd.connector import SourceError
from tests.support.slapd import group, person, person_dn


def open_source(settings):
    settings = dict(settings)
    source = {"ldap": LdapSource, "ldif": LdifSource}[settings.pop("type")]
    return source(source.settings_model.model_validate(settings))


def read_users(settings, *names):
    with closing(open_source(settings)) as source:
        return list(source.read("users", frozenset(names)))


def read_groups(settings, login="uid"):
    """The groups by name, with members' logins and subgroups' names in place of keys."""
    with closing(open_source(settings)) as source:
        logins = {user.key: user.fields[login][0] for user in source.read("users", frozenset({login}))}
        groups = list(source.read("groups", frozenset()))
    names = {one.key: one.name for one in groups}
    return {
        one.name: one._replace(
            members=sorted(logins[key] for key in one.members),
            subgroups=sorted(names[key] for key in one.subgroups),
        )
        for one in groups
    }


def contract_ldif(people, teams):
    return [
        *(person(login, givenName=name) for login, name in people.items()),
        *(group(name, map(person_dn, logins)) for name, logins in teams.items()),
    ]


class Watch:
    def __init__(self):
        self.events = SimpleQueue()

    def next(self):
        """The word `changed`, or the error that ended the watch."""
        return self.events.get(timeout=30)

    def failure(self):
        while (event := self.next()) == "changed":
            pass
        return str(event)


@contextmanager
def watching(settings):
    watch, stop = Watch(), threading.Event()

    def run():
        try:
            open_source(settings).watch(lambda: watch.events.put("changed"), stop)
        except SourceError as error:
            watch.events.put(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    try:
        yield watch
    finally:
        stop.set()
        thread.join(5)
    assert not thread.is_alive()
