"""Prints `syncd preview`."""

import sys
from pathlib import Path

from syncd.cli.config_file import open_config
from syncd.cli.logger import start_logging
from syncd.cli.terminal import complain, print_json, progress_bar, say
from syncd.commands import preview as previewing
from syncd.engine.job import Control


def preview(path: Path | None, job: str) -> int:
    start_logging(silent=True)
    config = open_config(path, needs_targets=False)
    with progress_bar() as show:
        documents, problems, notices = previewing.preview(config, config.job_names([job])[0], Control(progress=show))
    for document in documents:
        print_json(document)
    for notice in notices:
        say((f"note: {notice}", "cyan"), to=sys.stderr)
    for problem in problems:
        complain(problem.message)
    return 1 if problems else 0
