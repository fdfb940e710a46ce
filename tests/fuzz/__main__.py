"""Fuzzes the parsers with atheris: `python -m tests.fuzz [SECONDS [PARSER...]]`. Each gets a process of its own."""

import subprocess
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["connectors", "syncd.core", "syncd.mapping.filters"]):
    from tests.fuzz.parsers import PARSERS

_USUAL_SECONDS = "60"


def fuzz(seconds, name):
    """It stops at the first finding, and prints the input."""
    check, samples = PARSERS[name]
    corpus = Path(tempfile.mkdtemp(prefix=f"syncd-fuzz-{name}-"))
    for number, sample in enumerate(samples):
        (corpus / str(number)).write_bytes(sample)
    atheris.enabled_hooks.add("str")
    options = [f"-max_total_time={seconds}", "-timeout=10", "-max_len=600", f"-artifact_prefix={corpus}/"]
    atheris.Setup([name, *options, str(corpus)], check)
    atheris.Fuzz()


seconds, *names = sys.argv[1:] or [_USUAL_SECONDS]
if len(names) == 1:
    fuzz(seconds, *names)
commands = {name: [sys.executable, "-m", "tests.fuzz", seconds, name] for name in names or PARSERS}
failed = [name for name, command in commands.items() if subprocess.run(command).returncode]
sys.exit(f"Found a fault in: {', '.join(failed)}" if failed else 0)
