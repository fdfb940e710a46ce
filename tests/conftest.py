import gc
from contextlib import ExitStack, closing
from itertools import count

import pytest
from hypothesis import HealthCheck, settings

from connectors.http import pacing
from tests.support.http import Front
from tests.support.postgres import Postgres
from tests.support.scim import RealScim
from tests.support.shortcuts import take_shortcuts
from tests.support.site import Site

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")
take_shortcuts()


def pytest_collection_finish():
    """The collector need not search all that was imported again and again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _fresh_process_state(monkeypatch):
    monkeypatch.delenv("SYNCD_CONFIG", raising=False)
    # A later test's server may get the port of one that throttled.
    pacing._pacer.cache_clear()


@pytest.fixture
def make_site(tmp_path):
    """Makes an installation whose target is the given server; by default, a real scim2-server."""
    numbers = count(1)
    with ExitStack() as stack:

        def make(server=None, **options):
            folder = tmp_path / f"site-{next(numbers)}"
            folder.mkdir()
            server = server or RealScim()
            front = stack.enter_context(Front(server, **{"ecids": isinstance(server, RealScim)} | options))
            return stack.enter_context(closing(Site(folder, front)))

        yield make


@pytest.fixture
def site(make_site):
    return make_site()


@pytest.fixture(scope="session")
def shared_postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def site_on_either(request, site):
    if request.param == "postgres":
        site.config["state"] = request.getfixturevalue("shared_postgres").new_database()
    return site
