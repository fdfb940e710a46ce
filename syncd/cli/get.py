"""Prints `syncd get`."""

from contextlib import closing
from pathlib import Path
from threading import Event

from syncd.cli.config_file import open_config
from syncd.cli.logger import start_logging
from syncd.cli.terminal import print_json


def get(path: Path | None, name: str, place: str, query: str | None) -> None:
    start_logging(silent=True)
    with closing(open_config(path).open_target(name, Event())) as target:
        for document in target.browse(place, query):
            print_json(document)
