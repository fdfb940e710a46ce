"""Loads the config for a command that names one job."""

from pathlib import Path

from syncd.cli.logger import start_logging
from syncd.settings.config import Config, load_config


def config_with(path: Path | None, job: str) -> Config:
    start_logging()
    config = load_config(path)
    config.job_names([job])
    return config
