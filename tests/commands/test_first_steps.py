"""`demo`, `init`, `check`, and the command line itself."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from importlib.metadata import version

import pytest

from tests.doubles.web import ENTERPRISE
from tests.support.http import refuse
from tests.support.machine import eventually
from tests.support.site import crowd, syncd


def test_the_demo_tells_its_story_and_never_overwrites_a_folder(tmp_path):
    (tmp_path / "syncd-demo").mkdir()
    result = syncd("demo", folder=tmp_path)
    assert (result.code, re.findall(r"run \d (\w+):", result.out)) == (0, ["ok", "ok", "ok", "held", "ok"])
    entries = syncd("log", "--json", "--run", "3", folder=tmp_path / "syncd-demo-2").lines
    assert {entry["op"] for entry in entries} == {"create", "update", "disable", "add_member", "remove_member"}
    assert all(entry["ecid"] for entry in entries)


def test_the_served_demo_takes_the_users_own_edits(site):
    process = site.spawn("demo", "--serve", "--dir", "demo")
    eventually(lambda: "until Ctrl-C" in process.log.read_text(), "the demo", 60)
    export = site.folder / "demo" / "people.csv"
    export.write_text(export.read_text().replace(",Ada,", ",Adele,"))
    assert syncd("run", "--json", folder=export.parent).counts == {"update": 1}
    process.terminate()
    assert process.wait() == 0


def test_the_empty_demo_server_takes_a_first_load(site):
    process = site.spawn("demo", "--empty")
    eventually(lambda: "until Ctrl-C" in process.log.read_text(), "the server", 60)
    url, token = re.findall(r"(?m)^  \w+: +(\S+)$", process.log.read_text())
    site.target |= {"url": url, "auth": {"bearer": token}}
    assert site.load(crowd(2)).counts == {"create": 2}
    process.terminate()
    assert (process.wait(), list(site.folder.glob("syncd-demo*"))) == (0, [])


def test_a_warning_suggests_the_attribute_that_was_meant(site):
    site.map["name.firstName"] = site.map.pop("name.givenName")
    assert "Did you mean 'name.givenName'?" in site("check", "--offline").out


def test_init_proposes_a_mapping_that_works(tmp_path):
    (tmp_path / "Staff list.csv").write_text(
        "Personalnummer;Vorname;Nachname;E-Mail;Abteilung;Status;Gruppen;Raum\n"
        "007;Zoë;Sample;Zoe@example.com;IT;Active;a,b;1\n008;Bo;Sample;bo@example.com;IT;Left;;2\n",
        "utf-8-sig",
    )
    assert syncd("init", "Staff list.csv", folder=tmp_path).code == 0
    zoe, bo, *groups = syncd("preview", "staff", folder=tmp_path).lines
    assert (zoe["externalId"], zoe["userName"], zoe["name"]["givenName"]) == ("007", "zoe@example.com", "Zoë")
    assert (zoe[ENTERPRISE], zoe["active"], bo["active"]) == ({"department": "IT"}, True, False)
    assert [group["displayName"] for group in groups] == ["a", "b"]
    before = (tmp_path / "syncd.yaml").read_text()
    assert (syncd("init", folder=tmp_path).code, (tmp_path / "syncd.yaml").read_text()) == (2, before)


def test_the_plain_starter_is_valid(tmp_path, monkeypatch):
    monkeypatch.setenv("APP_TOKEN", "sample-token")
    syncd("init", folder=tmp_path)
    assert syncd("check", "--offline", folder=tmp_path).code == 0


def test_check_tries_everything_and_goes_on_after_a_fault(site):
    site.people = crowd(2) | {"3": {"login": ""}}
    site.config["sources"]["spare"] = {"type": "csv", "users": {"path": "missing.csv", "key": "id"}}
    site.front.on(refuse(401))
    checks = site("check", "--json", code=1).json["checks"]
    failed = {check["subject"]: check["message"] for check in checks if check["status"] == "failed"}
    assert "missing.csv" in failed["source spare"]
    assert "refuses the credentials" in failed["target app"]
    assert "line 4: userName is empty" in failed["job staff"]
    assert not (site.folder / "state.db").exists()


@pytest.mark.parametrize(
    "arguments", [["run", "nope"], ["frobnicate"], ["undo", "x"], ["unlink", "staff"], ["log", "--since", "soon"]]
)
def test_wrong_usage_exits_2(site, arguments):
    assert site(*arguments, code=2).out == ""


def test_version_and_completion(site):
    assert site("--version").out == f"syncd {version('syncd')}\n"

    def complete(line):
        words = {"_SYNCD_COMPLETE": "complete_bash", "COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
        process = site.spawn(env=words)
        process.wait()
        return process.log.read_text().split()

    assert (complete("syncd recon"), complete("syncd run st")) == (["reconcile"], ["staff"])


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "syncd", "--help"]
    imported = set(re.findall(r"\| +(\w+)$", subprocess.run(command, capture_output=True, text=True).stderr, re.M))
    assert "typer" in imported
    assert imported.isdisjoint({"sqlalchemy", "pydantic", "httpx", "ldap3", "rich", "jinja2", "structlog"})


def test_a_terminal_gets_progress_and_no_json_and_no_escape_from_the_source(site):
    site.people = crowd(2, last="\x1b]0;title\x07\x9b")
    site.front.on(lambda request, forward: (subprocess.run(["sleep", "0.8"]), forward())[1], "POST")
    screen, terminal = pty.openpty()
    shown = b""
    for command in ("plan", "run"):
        assert site.spawn(command, stdout=terminal, stderr=terminal, env={"TERM": "xterm"}).wait() == 0
    os.close(terminal)
    with suppress(OSError):
        while part := os.read(screen, 65536):
            shown += part
    os.close(screen)
    text = shown.decode()
    assert ("writing" in text, "\\u001b]0;title\\u0007\\u009b" in text, "2 users created" in text) == (True, True, True)
    assert ("\x1b]" in text, '"event"' in text) == (False, False)


def test_check_warns_of_likely_slips(site):
    site.people = crowd(1)
    site.map |= {"titel": "x", "department": "x", "enterprise:manager": "{{ first }}0"}
    site.job["groups"] = {"where": "name == 'none'"}
    warnings = " ".join(c["message"] for c in site("check", "--json").json["checks"] if c["status"] == "warning")
    for words in ("Did you mean 'title'?", "Did you mean 'enterprise:department'?", "such as 'U10'", "sync no groups"):
        assert words in warnings


def test_forgotten_braces_get_a_notice(site):
    site.people, site.map["name.givenName"] = crowd(1), "first"
    assert """gets the text 'first' as name.givenName. For the field, write "{{ first }}".""" in site("plan").out


def test_a_take_over_shows_first_whom_it_enables_and_creates(site):
    site.people = crowd(4)
    for login in ("u1", "u2", "u4"):
        site.server.add_user(login, login.title(), active=login != "u4")
    shown = site("plan").out
    assert re.findall(r"(?m)^  . (\w+ user \w+)", shown)[:2] == ["adopt user u4", "create user u3"]
    assert "were disabled on the target, and adopting them enables them: u4." in shown


@pytest.mark.parametrize("command", ["run", "undo", "log", "state forget"])
def test_help_shows_no_python_types(tmp_path, command):
    shown = syncd(*command.split(), "--help", folder=tmp_path).out
    assert ("--config" in shown, "<" in shown) == (True, False)


@pytest.mark.parametrize(("typed", "hint"), [("run --dry-run", "`syncd plan`"), ("-c x status", "after the command")])
def test_a_usual_slip_gets_a_hint(tmp_path, typed, hint):
    result = syncd(*typed.split(), folder=tmp_path)
    assert (result.code, hint in result.err) == (2, True)
