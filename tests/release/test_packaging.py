"""The wheel, away from the checkout, and the systemd units."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support.machine import program

ROOT = Path(__file__).parents[2]


def output_of(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_the_wheel_works_outside_the_checkout(tmp_path):
    pip, site = [sys.executable, "-m", "pip"], tmp_path / "site"
    output_of(*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-index", "-w", tmp_path, ROOT)
    output_of(*pip, "install", "--no-deps", "--no-index", "--target", site, *tmp_path.glob("*.whl"))
    # With -S the dependencies are found, and the link to the checkout is not.
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": f"{site}:{sysconfig.get_path('purelib')}"}}
    assert "run 4 held" in output_of(sys.executable, "-S", site / "bin" / "syncd", "demo", **options)
    page = "from syncd.service.web import page; print(page.__file__, page.render('login', wrong=False).body)"
    shown = output_of(sys.executable, "-S", "-c", page, **options)
    assert (shown.startswith(str(site)), "Sign in" in shown) == (True, True)


@pytest.fixture
def units(tmp_path):
    """With the program where it is here, since `verify` looks for it."""
    for path in (ROOT / "systemd").glob("syncd*"):
        (tmp_path / path.name).write_text(path.read_text().replace("/opt/syncd/bin", str(Path(sys.executable).parent)))
    return tmp_path


@pytest.mark.parametrize("name", ["syncd.service", "syncd-run.service", "syncd-run.timer"])
def test_systemd_accepts_a_unit(units, name):
    assert name not in output_of(program("systemd-analyze", "systemd"), "verify", "--man=no", units / name)


@pytest.mark.parametrize("name", ["syncd.service", "syncd-run.service"])
def test_a_service_is_confined(units, name):
    report = output_of(program("systemd-analyze", "systemd"), "security", "--offline=true", units / name)
    assert float(re.search(r"exposure level for \S+: ([\d.]+)", report)[1]) <= 2.0


def test_no_pattern_repeats_a_group_possessively():
    """Python gets those wrong before 3.11.5, and Debian 12 has 3.11.2. An atomic group does the same, and works."""
    sources = [path for package in ("syncd", "connectors") for path in (ROOT / package).rglob("*.py")]
    possessive = re.compile(r"(?<!\\)\)(?:[*+?]|\{[\d,]+\})\+")
    assert len(sources) > 100
    assert [path.name for path in sources if possessive.search(path.read_text())] == []
