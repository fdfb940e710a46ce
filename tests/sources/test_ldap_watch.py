"""Noticing changes in a real OpenLDAP, with and without RFC 4533 sync."""

import signal
import socket
import threading
from queue import Empty

import pytest

from tests.sources.directories import watching
from tests.support.machine import eventually
from tests.support.slapd import BIND_DN, LOCKED, Slapd, group, group_dn, person, person_dn

LDIF = [person("ann"), person("bob"), group("staff", [person_dn("ann")])]


@pytest.fixture(params=["sync", "poll"])
def slapd(request, tmp_path):
    with Slapd(tmp_path, LDIF, syncprov=request.param == "sync") as server:
        yield server


def test_each_kind_of_change_is_told_and_nothing_else(slapd):
    with watching(slapd.settings(timeout="1s")) as watch:
        assert watch.next() == "changed"
        for change in (
            lambda: slapd.replace(person_dn("ann"), **LOCKED),
            lambda: slapd.delete(person_dn("bob")),
            lambda: slapd.replace(group_dn("staff"), member=""),
        ):
            change()
            assert watch.next() == "changed"
        slapd.replace(BIND_DN, description="outside both bases")
        with pytest.raises(Empty):
            watch.events.get(timeout=2)


def test_sync_works_beyond_the_size_limit(tmp_path):
    # A poll would fail at this limit, so only sync can pass.
    with Slapd(tmp_path, LDIF, syncprov=True, size_limit=1) as slapd, watching(slapd.settings()) as watch:
        assert watch.next() == "changed"
        for title in "abc":
            slapd.replace(person_dn("ann"), title=title)
            assert watch.next() == "changed"


def test_a_dropped_connection_ends_the_watch(slapd):
    with watching(slapd.settings()) as watch:
        assert watch.next() == "changed"
        slapd.stop()
        assert "was lost" in watch.failure()


def test_a_server_that_falls_silent_ends_the_watch(slapd):
    with watching(slapd.settings(timeout="500ms")) as watch:
        assert watch.next() == "changed"
        slapd.process.send_signal(signal.SIGSTOP)
        assert "answer" in watch.failure()


def test_a_stopped_watch_leaves_no_thread(slapd):
    before = set(threading.enumerate())
    with watching(slapd.settings()) as watch:
        assert watch.next() == "changed"
    eventually(lambda: set(threading.enumerate()) <= before, "the watch's thread to end", seconds=10)


def test_a_hanging_connect_does_not_delay_the_stop(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        settings = Slapd(tmp_path).settings(url=f"ldap://127.0.0.1:{silent.getsockname()[1]}")
        with watching(settings) as watch:
            client, _ = silent.accept()
        client.close()
    assert watch.events.empty()
