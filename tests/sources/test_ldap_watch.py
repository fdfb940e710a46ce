"""Noticing changes in a real OpenLDAP, with and without RFC 4533 sync."""

import signal
import socket
import threading
from queue import Empty

import pytest

from tests.sources.directories import deletion, following, move, watching
from tests.support.machine import eventually
from tests.support.slapd import BIND_DN, GROUPS, LOCKED, PEOPLE, SUFFIX, Slapd, group, group_dn, person, person_dn, unit

LDIF = [person("ann"), person("bob"), group("staff", [person_dn("ann")])]
HIDDEN = f"ou=former,{SUFFIX}"


@pytest.fixture(params=["sync", "poll"])
def slapd(request, tmp_path):
    with Slapd(tmp_path, LDIF, syncprov=request.param == "sync") as server:
        yield server


def test_each_kind_of_change_is_told_and_nothing_else(slapd):
    with watching(slapd.settings(timeout="1s")) as watch:
        assert watch.next() == "changed"
        slapd.replace(BIND_DN, description="outside both bases")
        with pytest.raises(Empty):
            watch.events.get(timeout=2)
        for change in (
            lambda: slapd.replace(person_dn("ann"), **LOCKED),
            lambda: slapd.delete(person_dn("bob")),
            lambda: slapd.replace(group_dn("staff"), member=""),
        ):
            change()
            assert watch.next() == "changed"


def test_sync_works_beyond_the_size_limit(tmp_path):
    limit = "size.soft=1 size.hard=1 size.prtotal=unlimited"
    with Slapd(tmp_path, LDIF, syncprov=True, size_limit=limit) as slapd, following(slapd.settings()) as watch:
        assert watch.method == "content sync (RFC 4533) with listings"
        for title in "abc":
            slapd.replace(person_dn("ann"), title=title)
            assert watch.next() == {person_dn("ann")}


@pytest.fixture
def hiding(tmp_path):
    rule = f'access to dn.subtree="{HIDDEN}" by * none'
    with Slapd(tmp_path, [unit(HIDDEN), *LDIF], syncprov=True, database_lines=rule) as server:
        yield server


def test_one_who_moves_where_the_account_cannot_read_is_named(hiding):
    with following(hiding.settings()) as watch:
        assert "the bind account can no longer see" in watch.blind_spots[0]
        hiding.modify(move(person_dn("bob"), "uid=bob", HIDDEN))
        hiding.replace(person_dn("ann"), title="Chief")
        assert watch.hears_of(person_dn("bob")) == {person_dn("ann"), person_dn("bob")}


def test_one_who_was_deleted_and_comes_back_is_named_on_leaving_unseen(hiding):
    with following(hiding.settings()) as watch:
        for change in (deletion(person_dn("bob")), person("bob"), move(person_dn("bob"), "uid=bob", HIDDEN)):
            hiding.modify(change)
            assert watch.next() == {person_dn("bob")}


def test_a_listing_that_fails_is_a_blind_spot_and_the_watch_goes_on(tmp_path):
    with Slapd(tmp_path, LDIF, syncprov=True, size_limit=1) as slapd, following(slapd.settings()) as watch:
        assert (watch.method, "because the listing fails" in str(watch.blind_spots)) == (
            "content sync (RFC 4533)",
            True,
        )
        slapd.delete(person_dn("bob"))
        assert watch.next() == {person_dn("bob")}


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


def test_the_entries_that_changed_are_named(slapd):
    with following(slapd.settings()) as watch:
        for dn, change in (
            (person_dn("cy"), lambda: slapd.modify(person("cy"))),
            (person_dn("ann"), lambda: slapd.replace(person_dn("ann"), title="Chief")),
            (person_dn("bob"), lambda: slapd.delete(person_dn("bob"))),
            (group_dn("staff"), lambda: slapd.replace(group_dn("staff"), member="")),
        ):
            change()
            assert watch.next() == {dn}
        slapd.rename(person_dn("cy"), "uid=di")
        # Content sync tells of a group once for each open search that finds it.
        assert watch.hears_of(person_dn("di")) - {person_dn("cy"), group_dn("staff")} == {person_dn("di")}


def test_one_who_leaves_the_filter_is_named(slapd):
    with following(slapd.settings(users={"base": PEOPLE, "filter": "(&(uid=*)(!(title=gone)))"})) as watch:
        slapd.replace(person_dn("ann"), title="gone")
        assert watch.next() == {person_dn("ann")}


def test_one_who_moves_out_is_named_by_the_last_dn_or_not_at_all(slapd):
    with following(slapd.settings()) as watch:
        slapd.modify(move(person_dn("bob"), "uid=bob", SUFFIX))
        assert watch.next() == (None if "sync" in watch.method else {person_dn("bob")})


def test_a_container_that_moves_out_or_in_is_noticed(slapd):
    inside, member = f"ou=temps,{PEOPLE}", f"uid=cy,ou=temps,{PEOPLE}"
    slapd.modify(unit(inside) + person("cy", member))
    with following(slapd.settings()) as watch:
        for change in (move(inside, "ou=temps", SUFFIX), move(f"ou=temps,{SUFFIX}", "ou=temps", PEOPLE)):
            slapd.modify(change)
            assert watch.next() == (None if "sync" in watch.method else {member})


def test_a_nested_group_outside_the_search_is_named_or_said_to_be_unseen(slapd):
    outside = f"cn=outside,{SUFFIX}"
    with following(slapd.settings()) as watch:
        if "sync" in watch.method:
            slapd.modify(group("outside", dn=outside))
            assert watch.next() == {outside}
        assert ("nested group" in str(watch.blind_spots)) == ("sync" not in watch.method)


def test_a_group_may_change_anyone_where_the_filter_reads_memberof(tmp_path):
    lines = {"global_lines": "moduleload memberof", "database_lines": "overlay memberof"}
    users = {"base": PEOPLE, "filter": f"(memberOf=cn=app,{GROUPS})"}
    with Slapd(tmp_path, LDIF, syncprov=True, **lines) as slapd:
        slapd.modify(group("app", [person_dn("ann"), person_dn("bob")]))
        with following(slapd.settings(users=users, groups=None)) as watch:
            slapd.replace(group_dn("app"), member=person_dn("ann"))
            watch.hears_of_anything()


def test_polling_compares_whole_entries_where_stamps_are_hidden(tmp_path):
    hidden = "access to attrs=modifyTimestamp,entryCSN by * none"
    with Slapd(tmp_path, LDIF, database_lines=hidden) as slapd, following(slapd.settings()) as watch:
        assert watch.method == "polling of whole entries"
        assert "may not read modifyTimestamp" in watch.blind_spots[0]
        slapd.replace(person_dn("ann"), title="Chief")
        assert watch.next() == {person_dn("ann")}


def test_polling_names_an_entry_again_where_one_stamp_may_cover_two_edits(tmp_path):
    hidden = "access to attrs=entryCSN by * none"
    with Slapd(tmp_path, LDIF, database_lines=hidden) as slapd, following(slapd.settings()) as watch:
        slapd.modify(person("cy"))
        assert [watch.next(), watch.next()] == [{person_dn("cy")}] * 2


def test_polling_names_a_few_among_thousands(tmp_path):
    with Slapd(tmp_path, (person(f"u{n}") for n in range(3500))) as slapd, following(slapd.settings()) as watch:
        slapd.delete(person_dn("u1500"))
        slapd.replace(person_dn("u3400"), title="Chief")
        changed = {person_dn("u1500"), person_dn("u3400")}
        assert watch.hears_of(*changed) == changed


def test_a_refused_sync_gives_way_to_polling(tmp_path):
    # Without the cookie, sync starts with a copy of everything, which is over the limit. Polling pages.
    limit, hidden = "size.soft=1 size.hard=1 size.prtotal=unlimited", "access to attrs=contextCSN by * none"
    with (
        Slapd(tmp_path, LDIF, syncprov=True, size_limit=limit, database_lines=hidden) as slapd,
        following(slapd.settings()) as watch,
    ):
        assert watch.method == "polling of time stamps, since content sync (RFC 4533) was refused with code 4"
        slapd.delete(person_dn("bob"))
        assert watch.next() == {person_dn("bob")}
