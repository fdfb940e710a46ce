"""`syncd link`."""

from pathlib import Path

from syncd.cli.config_file import config_with
from syncd.cli.terminal import say
from syncd.commands import link as linking
from syncd.engine.job import Control


def link(path: Path | None, job: str, kind: str, key: str, account: str) -> None:
    say(linking.link(config_with(path, job), job, kind, key, account, Control()))
