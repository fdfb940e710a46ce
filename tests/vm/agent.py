"""Runs inside the machine: takes one shell command a line on the second serial port, and answers with its result."""

import json
import subprocess
import tty
from pathlib import Path

with Path("/dev/ttyS1").open("rb") as requests, Path("/dev/ttyS1").open("w") as answers:
    tty.setraw(requests)
    print(json.dumps([0, "ready"]), file=answers, flush=True)
    for line in requests:
        done = subprocess.run(
            ["bash", "-c", json.loads(line)],
            cwd="/root",
            env={"PATH": "/usr/local/bin:/usr/sbin:/usr/bin", "LANG": "C.UTF-8", "DEBIAN_FRONTEND": "noninteractive"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        print(json.dumps([done.returncode, done.stdout.decode(errors="replace")]), file=answers, flush=True)
