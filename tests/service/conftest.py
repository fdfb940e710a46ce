import httpx
import pytest

from tests.support.http import Front
from tests.support.machine import free_port
from tests.support.site import crowd

PAGE_TOKEN = "sample-page-token"


@pytest.fixture
def scheduled(site):
    site.people = crowd(6, teams="a")
    site.job["schedule"] = "every 1s"
    return site


@pytest.fixture
def inbox():
    """Takes alerts and heartbeats."""

    def accept(environ, start):
        start("200 OK", [])
        return []

    with Front(accept) as front:
        front.url = f"json://127.0.0.1:{front.port}/alerts"
        front.titles = lambda: [r.json["title"] for r in front.requests if r.path == "/alerts" and r.status == 200]
        yield front


@pytest.fixture
def web(site):
    """A client that has the token."""
    listen = f"127.0.0.1:{free_port()}"
    site.config["http"] = {"listen": listen, "token": PAGE_TOKEN}
    headers = {"Authorization": f"Bearer {PAGE_TOKEN}"}
    with httpx.Client(base_url=f"http://{listen}", headers=headers, trust_env=False, timeout=30) as client:
        yield client
