"""One installation: a folder with a config, an export and a state, and the `syncd` command."""

import csv
import io
import json
import os
import subprocess
import sys
import time
from contextlib import chdir, redirect_stderr, redirect_stdout
from copy import deepcopy
from dataclasses import dataclass
from unittest.mock import patch

from ruamel.yaml import YAML

from syncd.cli.main import main
from syncd.settings.config import load_config
from syncd.state.locks import is_locked
from syncd.state.outbox import waiting_alerts
from syncd.state.store import open_store
from tests.support.machine import eventually

EMAIL = 'emails[type eq "work"].value'
MAP = {
    "userName": "{{ login }}",
    "name.givenName": "{{ first }}",
    "name.familyName": "{{ last }}",
    EMAIL: "{{ email }}",
}
NO_GUARD = {"max_percent": 100, "max_count": 100_000}


def person(login, **more):
    usual = {"first": login.title(), "last": "Sample", "email": f"{login}@example.com", "title": "", "teams": ""}
    return {"login": login, **usual, **more}


def crowd(size, **more):
    """Keys 1, 2... with the logins u1, u2..."""
    return {str(number): person(f"u{number}", **more) for number in range(1, size + 1)}


def write_table(path, rows, columns=()):
    """Dated back, so that syncd need not wait to see that the export has finished."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, dict.fromkeys([*columns, *(name for row in rows for name in row)]))
        writer.writeheader()
        writer.writerows(rows)
    os.utime(path, (time.time() - 5,) * 2)


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def lines(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def logs(self):
        return [json.loads(line) for line in self.err.splitlines() if line.startswith("{")]

    @property
    def job(self):
        [job] = self.json["jobs"]
        return job

    @property
    def run(self):
        return self.job["run"]

    @property
    def counts(self):
        """Without the zeros and `unchanged`."""
        return {name: number for name, number in self.job["counts"].items() if number and name != "unchanged"}

    @property
    def errors(self):
        return {error["key"]: error["message"] for error in self.job["errors"]}

    @property
    def keeping_access(self):
        return {one["name"] for one in (*self.job["errors"], *self.job["waiting"]) if one["keeps_access"]}


def syncd(*arguments, folder, stdin=""):
    """The real entry point, in this process."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
    with (
        chdir(folder),
        redirect_stdout(out),
        redirect_stderr(err),
        patch.multiple(sys, argv=["syncd", *map(str, arguments)], stdin=io.StringIO(stdin)),
    ):
        try:
            main()
        except SystemExit as end:
            code = end.code or 0
    result = Result(code, out.buffer.getvalue().decode(), err.buffer.getvalue().decode())
    assert "Traceback" not in result.err, result.err
    return result


class Site:
    """Edit `people` and `config` freely: each command first writes them out."""

    def __init__(self, folder, front):
        self.folder, self.front, self.server = folder, front, front.application
        self.people = {}
        self.in_every_row = {}
        self.source = {
            "type": "csv",
            "users": {"path": "people.csv", "key": "id"},
            "groups": {"from_column": "teams"},
        }
        self.target = self.server.target_settings(front.origin) | {"backoff": "5ms", "settle": "10ms"}
        self.users = {"map": dict(MAP)}
        self.map = self.users["map"]
        self.job = {"source": "hr", "target": "app", "users": self.users, "groups": {}}
        self.config = {"sources": {"hr": self.source}, "targets": {"app": self.target}, "jobs": {"staff": self.job}}
        self._written = (None, {})
        self.processes = []

    def save(self):
        config, people = self._written
        if self.config != config:
            yaml = YAML(typ="safe")
            yaml.sort_base_mapping_type_on_output = False
            yaml.dump(json.loads(json.dumps(self.config)), self.folder / "syncd.yaml")
        if self.people != people or not (self.folder / "people.csv").exists():
            rows = [{"id": key, **row, **self.in_every_row} for key, row in self.people.items()]
            write_table(self.folder / "people.tmp", rows, ["id", *person("")])
            (self.folder / "people.tmp").replace(self.folder / "people.csv")
        self._written = deepcopy((self.config, self.people))

    def __call__(self, *arguments, code=0, stdin=""):
        """Runs a command, and checks its exit code. `front.requests` then holds this command's requests."""
        self.save()
        self.front.requests.clear()
        result = syncd(*arguments, folder=self.folder, stdin=stdin)
        assert code in (None, result.code), f"exit {result.code}\n{result.out}\n{result.err[-3000:]}"
        return result

    def run(self, *arguments, code=0):
        return self("run", "--json", *arguments, code=code)

    def load(self, people):
        self.people = people
        return self.run()

    def load_and_lose_the_first(self, people):
        """Two runs, after which the first of the people is a leaver. Gives that one's row."""
        self.load(people)
        row = self.people.pop(next(iter(people)))
        self.run()
        return row

    def assert_quiet(self):
        assert self.run().counts == {}
        assert self.front.writes() == []

    def journal(self, *arguments):
        return self("log", "--json", *arguments).lines

    def status(self):
        return syncd("status", "--json", folder=self.folder).json["jobs"][0]

    def outbox(self):
        """An alert stays here for a moment after it has arrived, and is sent again if its sender ends then."""
        with open_store(load_config(self.folder / "syncd.yaml").state, create=False) as store:
            return waiting_alerts(store.database)

    def is_busy(self, config="syncd.yaml"):
        """Whether the job's lock is held, which it is for longer than `status` or the log show a run."""
        with open_store(load_config(self.folder / config).state, create=False) as store:
            return is_locked(store.database, "staff")

    def stored_bytes(self):
        return b"".join(path.read_bytes() for path in self.folder.glob("state.db*") if path.is_file())

    def spawn(self, *arguments, env=None, **options):
        """A real process, whose standard error goes to `process.log`."""
        self.save()
        log = self.folder / f"process-{len(self.processes)}.log"
        with log.open("w") as output:
            command = [sys.executable, "-m", "syncd", *arguments]
            options = {"stdout": output, "stderr": output, "env": os.environ | (env or {})} | options
            process = subprocess.Popen(command, cwd=self.folder, **options)
        process.log = log
        self.processes.append(process)
        return process

    def daemon(self, **options):
        process = self.spawn("daemon", **options)
        eventually(lambda: events(process, "started") or process.poll() is not None, "the daemon to start", 60)
        assert process.poll() is None, process.log.read_text()
        return process

    def until(self, condition, what, seconds=30):
        """Writes the edits out, and waits for a daemon to act on them."""
        self.save()
        try:
            return eventually(condition, what, seconds)
        except AssertionError as error:
            raise AssertionError(
                "\n".join([str(error), *(p.log.read_text()[-3000:] for p in self.processes)])
            ) from None

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()


def events(process, name):
    """A process's log lines of one kind."""
    lines = process.log.read_text().split("\n")[:-1]
    return [line for line in (json.loads(text) for text in lines if text.startswith("{")) if line["event"] == name]


def more_runs(process, number=2):
    """Waits until a run that started after this moment has ended."""
    before = len(events(process, "run"))
    eventually(lambda: len(events(process, "run")) >= before + number, f"{number} more runs")


def at_rest(site, daemon):
    """Waits for a whole second with no run and no request for one. Not for a job with a schedule."""
    runs, since = None, time.monotonic()

    def has_rested():
        nonlocal runs, since
        if site.is_busy() or site.status()["next_run"] or runs != len(events(daemon, "run")):
            runs, since = len(events(daemon, "run")), time.monotonic()
        return time.monotonic() - since > 1

    site.until(has_rested, "the daemon to come to rest")
