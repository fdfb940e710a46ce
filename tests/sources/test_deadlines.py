"""Servers that never quite fall silent, and never finish."""

import os
import signal
import socket
import time
from contextlib import contextmanager, suppress
from threading import Thread

import psycopg
import pytest

from connectors.sql import source as sql
from syncd.connector import SourceError
from syncd.core.errors import StateLost
from syncd.state import database, postgres
from syncd.state.store import open_store
from tests.sources.directories import read_users
from tests.sources.test_sql import ENDLESS, configured, read


@contextmanager
def dripping_directory():
    def serve():
        with suppress(OSError), listener.accept()[0] as client:
            client.recv(65536)
            client.sendall(b"\x30\x82\x7f\xff")
            while True:
                time.sleep(0.05)
                client.sendall(b"\x02")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        Thread(target=serve, daemon=True).start()
        url = f"ldap://127.0.0.1:{listener.getsockname()[1]}"
        yield {"type": "ldap", "url": url, "users": {"base": "dc=x"}, "timeout": "300ms"}


@pytest.mark.parametrize("bind", [{}, {"bind_dn": "cn=sample", "password": "sample-password"}], ids=["search", "bind"])
def test_a_directory_that_drips_its_reply_fails_the_read(bind):
    with dripping_directory() as source, pytest.raises(SourceError, match="raise `timeout`"):
        read_users(source | bind)


@contextmanager
def frozen(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def test_a_database_that_freezes_in_mid_query_fails_the_read(shared_postgres, monkeypatch):
    url = shared_postgres.new_database()
    monkeypatch.setattr(sql, "CONNECT_SECONDS", 1)
    reading = sql.SqlSource(configured(url, ENDLESS, timeout="1s")).read("users", frozenset())
    next(reading)
    with psycopg.connect(url) as other:
        query = "SELECT pid FROM pg_stat_activity WHERE application_name = 'syncd' AND datname = current_database()"
        [(pid,)] = other.execute(query)
    with frozen(pid), pytest.raises(SourceError, match="did not answer in time"):
        list(reading)


def test_a_lost_connection_does_not_replace_the_error_that_ended_the_reading(shared_postgres):
    url = shared_postgres.new_database()
    source = sql.SqlSource(configured(url, ENDLESS))

    def give_up():
        with source.open("users", ["id"], frozenset()), psycopg.connect(url) as other:
            ours = "application_name = 'syncd' AND datname = current_database()"
            other.execute(f"SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE {ours}")
            raise KeyError

    with pytest.raises(KeyError):
        give_up()


def test_a_query_with_no_end_is_refused(shared_postgres, monkeypatch):
    monkeypatch.setattr(sql, "MAX_ROWS", 5000)
    url = shared_postgres.new_database()
    assert len(read(url, "select generate_series(1, 5000) as id")) == 5000
    with pytest.raises(SourceError, match="the limit of 5,000 rows"):
        read(url, ENDLESS)


def test_a_state_whose_server_freezes_is_lost(shared_postgres, monkeypatch):
    with open_store(shared_postgres.new_database()) as store:
        [(pid,)] = store.database.rows("SELECT pg_backend_pid()")
        monkeypatch.setattr(postgres, "_SECONDS_FOR_A_STATEMENT", 0.3)
        with frozen(pid), pytest.raises(StateLost, match="did not answer in time"):
            store.set_job("staff", drift=1)


def test_a_state_that_someone_holds_locked_fails_the_run(site, shared_postgres, monkeypatch):
    url = site.config["state"] = shared_postgres.new_database()
    site.run()
    monkeypatch.setitem(database._POSTGRES_SERVER, "lock_timeout", 200)
    with psycopg.connect(url) as other:
        other.execute("LOCK TABLE job")
        assert "lock timeout" in site.run(code=1).errors[None]
