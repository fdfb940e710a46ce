"""A real PostgreSQL server in a temporary folder."""

import os
import pwd
import shutil
import subprocess
import tempfile
from itertools import count
from pathlib import Path

import psycopg

from tests.support.machine import SEARCH_PATH, free_port, program


class Postgres:
    """As a context manager, it starts the server, and at the end stops it and removes its data."""

    user = "syncd"
    password = "sample-db-password"

    def __init__(self):
        # Debian keeps the server's programs off the PATH.
        versions = sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True)
        self._programs = Path(program("initdb", "postgresql", os.pathsep.join([*map(str, versions), SEARCH_PATH])))
        self.port = free_port()
        self._numbers = count(1)
        # Not under pytest's folder, which no other user may enter.
        self.folder = Path(tempfile.mkdtemp(prefix="syncd-postgres-"))
        self._data = self.folder / "data"
        self._owner = {}
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            self._owner = {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
            os.chown(self.folder, nobody.pw_uid, nobody.pw_gid)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)

    def start(self):
        """Returns once the server answers. After `stop`, it has the same port and data."""
        if not self._data.exists():
            secret = self.folder / "password"
            secret.write_text(self.password)
            secret.chmod(0o644)
            self._run(
                "initdb",
                "-U",
                self.user,
                f"--pwfile={secret}",
                "-A",
                "scram-sha-256",
                "-E",
                "UTF8",
                "--no-locale",
                "--no-sync",
            )
        options = f"-p {self.port} -h 127.0.0.1 -k '' -F"
        self._run("pg_ctl", "start", "--wait", "-l", self.folder / "log", "-o", options)
        return self

    def stop(self):
        """Drops every connection. Does nothing if the server is not running."""
        if (self._data / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--wait", "-m", "fast")

    def restart(self):
        self.stop()
        self.start()

    def new_database(self):
        """The URL, password included, of a new and empty database."""
        name = f"test_{next(self._numbers)}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"create database {name}")
        return self._url(name)

    def _url(self, database):
        return f"postgresql://{self.user}:{self.password}@127.0.0.1:{self.port}/{database}"

    def _run(self, name, *arguments):
        command = [self._programs.resolve().with_name(name), "-D", self._data, *arguments]
        done = subprocess.run(command, cwd=self.folder, capture_output=True, text=True, **self._owner)
        log = self.folder / "log"
        assert done.returncode == 0, done.stderr + (log.read_text() if log.exists() else "")
