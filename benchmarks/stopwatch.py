"""Writes a command's wall time and peak resident memory to a file: stopwatch.py FILE COMMAND...

A small process of its own, since a child's peak starts at the size of its parent.
"""

import os
import sys
import time
from pathlib import Path

started = time.perf_counter()
_, status, used = os.wait4(os.posix_spawnp(sys.argv[2], sys.argv[2:], os.environ), 0)
Path(sys.argv[1]).write_text(f"{time.perf_counter() - started} {used.ru_maxrss}")
sys.exit(bool(status))
