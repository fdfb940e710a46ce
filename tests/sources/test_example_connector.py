"""A connector in a package of its own is found and run, as docs/connectors.md says."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "connector"
CONFIG = """
sources:
  people: {type: jsonl, path: people.jsonl}
targets:
  app: {url: "http://127.0.0.1:8080/scim/v2", auth: {bearer: sample-token}}
jobs:
  staff:
    source: people
    target: app
    users:
      map: {userName: "{{ mail | lower }}", name.givenName: "{{ first_name }}"}
"""
ANN = '{"id": 1, "mail": "Ann@example.com", "First Name": "Ann"}\n'
ZOE = '{"id": "007", "mail": ["zoe@example.com"], "First Name": "Zoë"}\n'


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index"]
    subprocess.run([*pip, "--target", folder, EXAMPLE], check=True)
    return folder


@pytest.fixture
def preview(installed, tmp_path):
    def run(people):
        (tmp_path / "syncd.yaml").write_text(CONFIG)
        (tmp_path / "people.jsonl").write_text(people, encoding="utf-8")
        command = [sys.executable, "-m", "syncd", "preview", "staff", "-c", tmp_path / "syncd.yaml"]
        environment = {**os.environ, "PYTHONPATH": str(installed)}
        return subprocess.run(command, env=environment, capture_output=True, encoding="utf-8")

    return run


def test_its_records_are_mapped(preview):
    done = preview(ANN + ZOE)
    assert done.returncode == 0, done.stderr
    people = map(json.loads, done.stdout.splitlines())
    assert [(p["externalId"], p["userName"], p["name"]["givenName"]) for p in people] == [
        ("007", "zoe@example.com", "Zoë"),
        ("1", "ann@example.com", "Ann"),
    ]


def test_a_bad_line_hurts_only_itself(preview):
    done = preview("[]\n" + ANN)
    assert (done.returncode, json.loads(done.stdout)["userName"]) == (1, "ann@example.com")
    assert "people.jsonl line 1" in done.stderr


def test_a_file_cut_short_fails_the_read(preview):
    done = preview(ANN + ZOE[:20])
    assert (done.returncode, done.stdout) == (1, "")
    assert "people.jsonl line 2 is cut short" in done.stderr
