"""A vault that hangs holds up only those who need its secret, and each of them once."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from structlog.testing import capture_logs

from syncd.core.errors import ConfigError
from syncd.service import heartbeats
from syncd.service.runner import Runner
from syncd.service.web.server import WebServer
from syncd.settings import secret_commands
from syncd.settings.config import load_config
from tests.service.conftest import PAGE_TOKEN
from tests.support.machine import eventually


class Vault:
    """Its command notes each call, hangs until `answer`, and then runs the script that this was given."""

    def __init__(self, folder):
        self.calls, self._reply = folder / "calls", folder / "reply"
        script = f"echo >>{self.calls}; until [ -s {self._reply} ]; do sleep 0.1; done; . {self._reply}"
        self.setting = {"command": ["sh", "-c", script]}

    def answer(self, script):
        self._reply.write_text(script)

    def hang(self):
        self._reply.unlink()

    def close(self):
        self.answer("exit 1")


@pytest.fixture
def vault(site):
    with closing(Vault(site.folder)) as vault:
        yield vault


def config_of(site):
    site.save()
    return load_config(site.folder / "syncd.yaml")


def test_healthz_answers_while_the_pages_token_is_being_read(site, web, vault):
    site.config["http"]["token"] = vault.setting
    config = config_of(site)
    server = WebServer(config.file.http, Runner(config), lambda: True)
    with ThreadPoolExecutor() as pool:
        scrape = pool.submit(web.get, "/metrics")
        eventually(vault.calls.exists, "the command to start")
        health = web.get("/healthz")
        vault.answer(f"echo {PAGE_TOKEN}")
    server.stop()
    assert (health.text, scrape.result().status_code) == ("ok\n", 200)


def test_the_heartbeats_deadline_covers_its_secret(site, vault, monkeypatch):
    monkeypatch.setattr(heartbeats, "_SECONDS", 0.2)
    site.config["alerts"] = {"heartbeat": vault.setting}
    with capture_logs() as lines:
        heartbeats.send_heartbeats(config_of(site), "staff")
    assert [(line["event"], line["error"]) for line in lines] == [("heartbeat failed", "no reply in time")]


def test_those_who_wait_for_a_command_share_its_failure(site, vault):
    site.config["alerts"] = {"heartbeat": vault.setting}
    secret = config_of(site).file.alerts.heartbeat
    with ThreadPoolExecutor(4) as pool:
        asked = [pool.submit(secret.reveal) for _ in range(4)]
        eventually(lambda: all(one.running() for one in asked), "all to ask")
        time.sleep(0.5)
        vault.answer("exit 1")
    assert ({type(one.exception()) for one in asked}, vault.calls.read_text()) == ({ConfigError}, "\n")
    vault.answer("echo back")
    assert secret.reveal() == "back"


def test_the_state_stays_known_while_its_command_hangs_or_fails_and_then_follows_it(site, vault, monkeypatch):
    monkeypatch.setattr(secret_commands, "_SECONDS_KEPT", 0.1)
    site.config["state"] = vault.setting
    vault.answer("echo first.db")
    config = config_of(site)
    assert config.state.name == "first.db"
    for trouble in (vault.hang, lambda: vault.answer("exit 1"), lambda: vault.answer("echo ' '")):
        trouble()
        calls = vault.calls.read_text()
        eventually(lambda calls=calls: config.state and vault.calls.read_text() != calls, "another call")
        assert config.state.name == "first.db"
    vault.answer("echo second.db")
    eventually(lambda: config.state.name == "second.db", "the new answer")
