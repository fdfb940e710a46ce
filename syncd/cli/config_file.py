"""Loads the config for a command, and warns where that is not the one which the service follows."""

import os
from pathlib import Path

from syncd.cli.logger import start_logging
from syncd.cli.terminal import complain
from syncd.service.presence import daemon_runs_another_version
from syncd.settings import config as settings
from syncd.settings.config import Config, load_config


def open_config(path: Path | None, needs_targets: bool = True) -> Config:
    config, (here, of_the_service) = load_config(path, needs_targets), settings.SEARCHED
    is_unasked = config.document.path == here and not (path or os.environ.get("SYNCD_CONFIG"))
    if is_unasked and os.access(of_the_service, os.F_OK) and not here.samefile(of_the_service):
        complain(f"this command uses ./{here}. For the service's config, add -c {of_the_service}.", "warning")
    if daemon_runs_another_version(config):
        complain(
            "the service still uses an earlier version of this config, and can undo what you do with this one. "
            "To load it there, run `sudo systemctl reload syncd`.",
            "warning",
        )
    return config


def config_with(path: Path | None, job: str) -> Config:
    """For a command that names one job."""
    start_logging()
    config = open_config(path)
    config.job_names([job])
    return config
