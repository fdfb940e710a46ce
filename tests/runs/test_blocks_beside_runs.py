"""A block that comes while a run is writing."""

import json
import re
import signal
import time
from datetime import UTC, datetime
from threading import Event

import pytest

from tests.runs.test_blocks import WITH_AND_WITHOUT_ACTIVE, add_source, has_access
from tests.support.http import Answer, refuse
from tests.support.machine import eventually
from tests.support.site import NO_GUARD, crowd, person, syncd


class Stall:
    """Holds back a request until `release`. With `answer`, the server gets it at once, and the answer waits."""

    def __init__(self, site, body, answer=False):
        self._arrived, self._released, self.is_made = Event(), Event(), Event()
        self._is_answer_late, self.then, self.instead = answer, lambda: None, None
        site.front.on(self._serve, "write", body=body, times=1)

    def _serve(self, _, forward):
        answer = forward() if self._is_answer_late else None
        self._arrived.set()
        self._released.wait(60)
        answer = answer or forward()
        self.then()
        self.is_made.set()
        return self.instead or answer

    def wait(self):
        assert self._arrived.wait(60)

    def release(self):
        self._released.set()
        assert self.is_made.wait(60)


@pytest.fixture
def loaded(site):
    site.job["guard"] = NO_GUARD
    site.load(crowd(6, teams="a|b"))
    return site


def use_put_without_etags(site, **more):
    def without_etags(_, forward):
        features = json.loads(forward().body) | {"etag": {"supported": False}} | more
        return Answer(200, json.dumps(features).encode(), {"content-type": "application/scim+json"})

    site.target["quirks"] = {"update": "put"}
    site.front.on(without_etags, "GET", "ServiceProviderConfig")


def start_block(site, who="u1", *flags):
    return site.spawn("block", who, "--yes", *flags)


def wait_until_disabled(site):
    eventually(lambda: "u1" not in site.server.active(), "the block to disable the account")


def succeeds(process):
    assert process.wait(60) == 0, process.log.read_text()


def test_a_block_does_not_wait_for_a_write_to_someone_else(loaded):
    loaded.people |= {"7": person("u7"), "1": person("u1", last="Changed", teams="a|b|c")}
    create = Stall(loaded, '"u7"')
    running = loaded.spawn("run")
    create.wait()
    assert (syncd("block", "u1", "--yes", folder=loaded.folder).code, has_access(loaded)) == (0, False)
    create.release()
    succeeds(running)
    assert (has_access(loaded), has_access(loaded, "u7")) == (False, True)
    loaded("reconcile")


@pytest.mark.parametrize("command", ["run", "repair", "killed run"])
@pytest.mark.parametrize("is_block_answered", [True, False], ids=["after the block's answer", "before it"])
def test_a_put_that_lands_after_the_blocks_does_not_undo_it(site_on_either, command, is_block_answered):
    site = site_on_either
    site.load(crowd(6, teams="a|b"))
    use_put_without_etags(site)
    if command == "repair":
        site.server.change("u1", "name.familyName", "Drifted")
    else:
        site.people["1"]["last"] = "Changed"
    # The second write keeps the run from ending, where it would look at the blocks itself.
    site.people["2"]["last"] = "Later"
    later, put = Stall(site, "Later"), Stall(site, "u1@")
    running = site.spawn(*(["reconcile", "--repair"] if command == "repair" else ["run"]))
    put.wait()
    disable = Stall(site, "u1@", answer=True)
    blocking = start_block(site)
    disable.wait()
    if is_block_answered:
        disable.release()
    if command == "killed run":
        put.then = lambda: running.send_signal(signal.SIGKILL)
    put.release()
    disable.release()
    succeeds(blocking)
    assert not has_access(site)
    later.release()
    assert running.wait(60) == (-signal.SIGKILL if command == "killed run" else 0)
    site.run()
    site("reconcile")
    assert not has_access(site)


@WITH_AND_WITHOUT_ACTIVE
def test_what_the_blocks_put_takes_back_is_sent_again_after_the_block(site, active):
    site.map["active"] = active
    site.load(crowd(2))
    site.server.set_active("u1", True)
    use_put_without_etags(site)
    site.people["1"]["last"] = "Changed"
    put = Stall(site, "Changed")
    running = site.spawn("run")
    put.wait()
    disable = Stall(site, "u1@")
    blocking = start_block(site)
    disable.wait()
    put.release()
    disable.release()
    succeeds(blocking)
    succeeds(running)
    assert not has_access(site)
    site("reconcile")
    site("unblock", "u1", "--yes")
    site.run()
    assert ("u1" in site.server.active(), site.server.users()["u1"]["familyName"]) == (True, "Changed")
    site.assert_quiet()


def test_a_block_waits_for_a_membership_that_is_on_its_way(loaded):
    loaded.people["2"]["teams"] = "a|b|c"
    loaded.run()
    loaded.people["1"]["teams"] = "a|b|c"
    joining = Stall(loaded, loaded.server.users()["u1"]["id"])
    running = loaded.spawn("run")
    joining.wait()
    blocking = start_block(loaded)
    wait_until_disabled(loaded)
    joining.then = lambda: running.send_signal(signal.SIGKILL)
    joining.release()
    succeeds(blocking)
    assert not has_access(loaded)


def test_a_block_in_advance_waits_for_an_account_that_is_being_made(loaded):
    loaded.people["7"] = person("u7")
    create = Stall(loaded, '"u7"')
    running = loaded.spawn("run")
    create.wait()
    blocking = start_block(loaded, "u7", "--in-advance")
    eventually(lambda: loaded.status()["waiting"], "the block to be stored")
    create.then = lambda: running.send_signal(signal.SIGKILL)
    create.release()
    succeeds(blocking)
    assert ("u7" in loaded.server.users(), has_access(loaded, "u7")) == (True, False)


def start_a_put_of_another_job(site, active="{{ true }}", answer=False):
    """Gives the held request, and the run of a job that only adds a title."""
    site.map["active"], site.in_every_row = active, {"title": "Clerk"}
    site.load(crowd(3))
    site.server.set_active("u1", True)
    titles = {"userName": "{{ login }}", "title": "{{ title }}", "active": None}
    site.config["jobs"]["titles"] = {"source": "hr", "target": "app", "users": {"map": titles}}
    site.people["1"]["first"] = "Again"
    site("run")
    use_put_without_etags(site)
    titles["title"] = "{{ 'Chief' if login == 'u1' else title }}"
    put = Stall(site, "Chief", answer)
    running = site.spawn("run", "titles")
    put.wait()
    return put, running


@WITH_AND_WITHOUT_ACTIVE
@pytest.mark.parametrize("last", ["the other job's", "the block's"])
def test_a_block_and_the_put_of_another_job_undo_nothing_of_each_other(site, active, last):
    put, running = start_a_put_of_another_job(site, active)
    disable = Stall(site, "u1@", answer=last != "the block's")
    blocking = start_block(site)
    disable.wait()
    put.release()
    disable.release()
    succeeds(blocking)
    succeeds(running)
    assert not has_access(site)
    site("unblock", "u1", "--yes")
    site("run")
    assert (has_access(site), site.server.raw_user("u1")["title"]) == (True, "Chief")
    site("reconcile")


def test_a_run_makes_up_for_its_put_where_another_job_has_the_account(site):
    put, running = start_a_put_of_another_job(site)
    assert start_block(site).wait(60) == 1
    put.release()
    succeeds(running)
    assert not has_access(site)


def test_the_open_write_of_another_job_that_has_died_holds_up_no_run(site):
    put, running = start_a_put_of_another_job(site, answer=True)
    running.kill()
    running.wait()
    put.release()
    site.front.stop()
    site("block", "u1", "--yes", code=1)
    site.front.start()
    site("run", "staff")
    assert not has_access(site)


@pytest.mark.parametrize("write", ["a return", "a new key", "the end of an earlier block"])
def test_a_crossed_block_gives_back_what_it_took_in_a_job_that_leaves_active_alone(site, write):
    site.map["active"], site.job["guard"] = None, NO_GUARD
    site.load(crowd(3))
    site.server.set_active("u1", True)
    use_put_without_etags(site)
    row = site.people["1"] | {"last": "Changed"}
    if write == "a return":
        del site.people["1"]
        site.run()
    elif write == "a new key":
        del site.people["1"]
        site.job["relink"] = True
    else:
        site("block", "u1", "--yes")
        site("unblock", "u1", "--yes")
    site.people["new" if write == "a new key" else "1"] = row
    put = Stall(site, "Changed", answer=True)
    running = site.spawn("run")
    put.wait()
    blocking = start_block(site)
    wait_until_disabled(site)
    put.release()
    succeeds(blocking)
    succeeds(running)
    site.assert_quiet()
    assert not has_access(site)
    site("unblock", "u1", "--yes")
    site.run()
    assert has_access(site)
    site("reconcile")


@pytest.mark.parametrize("lands", ["while the block waits", "after the block"])
def test_a_dead_runs_put_of_a_group_keeps_nobody_in_it(loaded, lands):
    loaded.people["7"] = person("u7")
    loaded.run()
    use_put_without_etags(loaded, patch={"supported": False})
    loaded.people["7"]["teams"] = "a"
    put = Stall(loaded, loaded.server.users()["u7"]["id"])
    running = loaded.spawn("run")
    put.wait()
    running.kill()
    running.wait()
    loaded.target["settle"] = "3s" if lands == "while the block waits" else "10ms"
    blocking = start_block(loaded)
    if lands == "while the block waits":
        wait_until_disabled(loaded)
        time.sleep(1)
        put.release()
        succeeds(blocking)
    else:
        succeeds(blocking)
        put.release()
        loaded.run()
    assert (has_access(loaded), "u7" in loaded.server.groups()["a"]) == (False, True)


@pytest.mark.parametrize("ending", ["the run ends", "the run is killed", "unblock comes first"])
def test_a_write_that_stays_open_is_never_ok_and_is_made_up_for(loaded, ending):
    if ending != "unblock comes first":
        use_put_without_etags(loaded)
    loaded.people["1"]["last"] = "Changed"
    put = Stall(loaded, "Changed")
    running = loaded.spawn("run")
    put.wait()
    result = syncd("block", "u1", "--yes", "--json", folder=loaded.folder)
    assert (result.code, result.keeping_access, has_access(loaded)) == (1, {"u1"}, False)
    assert ("still waiting for the target" in result.errors["1"], loaded.status()["status"]) == (True, "partial")
    if ending == "the run is killed":
        put.then = lambda: running.send_signal(signal.SIGKILL)
    elif ending == "unblock comes first":
        assert syncd("unblock", "u1", "--yes", folder=loaded.folder).code == 0
    put.release()
    running.wait(60)
    if ending == "the run is killed":
        assert loaded("reconcile", "--json", code=1).keeping_access == {"u1"}
    if ending != "the run ends":
        loaded.run()
    assert ("u1" in loaded.server.active(), loaded.status()["status"]) == (ending == "unblock comes first", "ok")
    loaded("reconcile")


def test_a_read_that_lags_does_not_end_the_doubt(loaded):
    def still_off(_, forward):
        answer = forward()
        if time.monotonic() < lags_until:
            answer.body = re.sub(rb'"active": ?true', b'"active":false', answer.body)
        return answer

    use_put_without_etags(loaded)
    loaded.target["settle"], loaded.people["1"]["last"] = "2s", "Changed"
    put = Stall(loaded, "Changed")
    running = loaded.spawn("run")
    put.wait()
    blocking = start_block(loaded)
    eventually(lambda: not has_access(loaded), "the block to end all access")
    lags_until = time.monotonic() + 1.5
    loaded.front.on(still_off, "GET", "/Users")
    put.release()
    succeeds(blocking)
    succeeds(running)
    assert not has_access(loaded)


@pytest.fixture
def with_a_refused_block(loaded):
    use_put_without_etags(loaded)
    loaded.front.on(refuse(403), "write", loaded.server.users()["u2"]["id"])
    loaded("block", "u2", "--yes", code=1)
    return loaded


@pytest.mark.parametrize("first_to_end", ["the write", "the block"])
def test_a_block_that_is_refused_holds_up_no_other(with_a_refused_block, first_to_end):
    site = with_a_refused_block
    site.people["1"]["last"] = "Changed"
    put = Stall(site, "Changed")
    running = site.spawn("run")
    put.wait()
    blocking = start_block(site)
    wait_until_disabled(site)
    if first_to_end == "the write":
        put.then = running.kill
    else:
        blocking.kill()
    put.release()
    blocking.wait(60)
    running.wait(60)
    assert not has_access(site)


def test_a_block_that_is_refused_is_no_failure_of_a_job_with_other_people(with_a_refused_block):
    site = with_a_refused_block
    add_source(site, {"x": person("other")})
    site.config["jobs"]["others"] = {"source": "others", "target": "app", "users": {"map": dict(site.map)}}
    site("run", "others")
    assert [write.method for write in site.front.writes()] == ["POST"]


def test_a_member_whom_another_job_kept_was_not_brought_back_by_its_dead_run(loaded):
    titles = {"map": {"userName": "{{ login }}", "title": "{{ first }}", "active": None}}
    loaded.config["jobs"]["titles"] = {"source": "hr", "target": "app", "users": titles, "groups": {}}
    loaded.people["7"] = person("u7")
    loaded("run")
    loaded.people["7"]["teams"] = "a"
    joining = Stall(loaded, loaded.server.users()["u7"]["id"], answer=True)
    running = loaded.spawn("run", "titles")
    joining.wait()
    running.kill()
    running.wait()
    joining.release()
    loaded.people["1"]["teams"] = "b"
    loaded("run")
    assert "u1" not in loaded.server.groups()["a"]


def leave_and_return(site):
    """All but u6 leave, and are in the export again."""
    everyone, site.people = site.people, {"6": site.people["6"]}
    site.run()
    site.people = everyone


def test_a_block_stops_a_write_that_is_queued(loaded):
    leave_and_return(loaded)
    loaded.target["concurrency"] = 1
    first = Stall(loaded, "active")
    running = loaded.spawn("run")
    first.wait()
    assert syncd("block", "u5", "--yes", folder=loaded.folder).code == 0
    first.release()
    succeeds(running)
    theirs = loaded.server.users()["u5"]["id"]
    assert ([w for w in loaded.front.writes() if theirs in w.path][1:], has_access(loaded, "u5")) == ([], False)


@pytest.mark.parametrize("shows_the_account", [True, False])
def test_an_enable_that_a_block_undoes_is_not_sent_again_and_falsifies_no_past(loaded, shows_the_account):
    leave_and_return(loaded)
    while_away = datetime.now(UTC).isoformat()
    loaded.target |= {"concurrency": 1, "settle": "1s"}
    enable = Stall(loaded, "active", answer=True)
    enable.instead = None if shows_the_account else Answer(204)
    running = loaded.spawn("run")
    enable.wait()
    blocking = start_block(loaded)
    wait_until_disabled(loaded)
    enable.release()
    succeeds(blocking)
    succeeds(running)
    assert ({write.method for write in loaded.front.writes()}, has_access(loaded)) == ({"PATCH"}, False)
    then = loaded("access", "--json", "--at", while_away).lines
    assert {one["name"] for one in then if one["active"]} == {"u6"}


def test_a_block_that_waits_for_a_run_with_the_groups_holds_up_no_second_one(loaded):
    loaded.people["3"]["teams"] = "a"
    removal = Stall(loaded, "members")
    running = loaded.spawn("run")
    removal.wait()
    blocks = [start_block(loaded)]
    wait_until_disabled(loaded)
    blocks.append(start_block(loaded, "u2"))
    eventually(lambda: "u2" not in loaded.server.active(), "the second block to disable the account")
    removal.release()
    for process in (*blocks, running):
        succeeds(process)
    assert (has_access(loaded), has_access(loaded, "u2")) == (False, False)
    runs = {entry["run"] for entry in loaded.journal()[-6:]}
    assert sum(loaded("show", run, "--json").counts.get("disable", 0) for run in runs) == 2


def test_an_undo_gives_up_no_account_that_a_block_needs(loaded):
    loaded.server.add_user("new", "New", "Earlier", "new@example.com", active=True)
    loaded.people["9"] = person("new")
    adoption = loaded.run().run
    use_put_without_etags(loaded)
    put = Stall(loaded, "Earlier")
    undoing = loaded.spawn("undo", adoption, "--yes")
    put.wait()
    blocking = start_block(loaded, "new")
    eventually(lambda: not has_access(loaded, "new"), "the block to disable the account")
    put.release()
    succeeds(blocking)
    assert (undoing.wait(60), has_access(loaded, "new")) == (1, False)
