"""`syncd demo`: the real engine, on sample data."""

import secrets
import shutil
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.resources import files
from itertools import count
from pathlib import Path

from syncd.cli.demo_server import scim_server
from syncd.cli.log import show_journal
from syncd.cli.logger import start_logging
from syncd.cli.printer import Printer
from syncd.cli.terminal import say
from syncd.commands.run import run_job
from syncd.core.errors import ConfigError, SyncdError
from syncd.engine.job import Control
from syncd.settings.config import load_config
from syncd.state.journal import Search

_SAMPLE = files("syncd.cli") / "sample"
_CHANGES_SHOWN = 8
_JOINER = "1013,mo.sample@example.com,Mo,Sample,Engineering,1002,active,Engineering\n"
_MOVER, _LEAVER = "1005", "1008"


def tell_story(folder: Path | None, serve: bool) -> None:
    start_logging(silent=True)
    token = secrets.token_urlsafe(16)
    with scim_server(token) as url:
        folder = _new_folder(folder)
        config, export = folder / "syncd.yaml", folder / "people.csv"
        config.write_text((_SAMPLE / "syncd.yaml").read_text("utf-8").replace("URL", url), "utf-8")
        (folder / "token").touch(0o600)
        (folder / "token").write_text(token)
        say(f"A SCIM server runs at {url}. The config and the sample export are in {folder}/.")
        for number, (title, rows, expected) in enumerate(_chapters(), 1):
            say()
            say((f"{number}. {title}", "bold"))
            export.write_text("".join(rows), "utf-8")
            _run(config, expected)
        say()
        say(("6. The journal has every write, with the id that the server gave the request (the ECID).", "bold"))
        say((f"$ syncd log --key {_LEAVER}", "dim"))
        show_journal(config, Search(who=_LEAVER), "text")
        say()
        if serve:
            _serve(folder)
        else:
            program = "syncd" if shutil.which("syncd") else Path(sys.executable).with_name("syncd")
            say(f"The folder stays, so you can try: {program} status -c {config}")
            say(f"To try edits of your own, run: {program} demo --serve")


def serve_empty() -> None:
    token = secrets.token_urlsafe(16)
    with scim_server(token) as url:
        say("An empty SCIM server runs until Ctrl-C, and then forgets everything. Use it as a target:")
        say(f"  url:   {url}")
        say(f"  token: {token}")
        _wait_for_a_stop()


def _new_folder(given: Path | None) -> Path:
    """An earlier demo's folder may hold the user's own edits, so it is never reused."""
    usual = (Path("syncd-demo" if number == 1 else f"syncd-demo-{number}") for number in count(1))
    folder = given or next(path for path in usual if not path.exists())
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise ConfigError(f"{folder} is not an empty folder. Give --dir a new one.")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _chapters() -> Iterator[tuple[str, list[str], str]]:
    first = (_SAMPLE / "people.csv").read_text("utf-8").splitlines(keepends=True)
    later = [row.replace("Support", "Sales") if row.startswith(_MOVER) else row for row in first]
    later = [*(row for row in later if not row.startswith(_LEAVER)), _JOINER]
    yield "The first load.", first, "ok"
    yield "Nothing has changed, so nothing is sent.", first, "ok"
    yield "A joiner, a mover and a leaver.", later, "ok"
    yield "The export is cut off after three people. The guard holds the run.", later[:4], "held"
    yield "The export is whole again. Nobody lost access.", later, "ok"


def _run(config: Path, expected: str) -> None:
    say(("$ syncd run", "dim"))
    report = run_job(load_config(config), "staff", Control())
    Printer(_CHANGES_SHOWN).carried_out(report)
    if report.status != expected:
        raise SyncdError(f"the demo's run ended as {report.status}, not {expected}. {report.message}")


def _serve(folder: Path) -> None:
    say("The server stays up until Ctrl-C. In another terminal, edit people.csv and try:")
    say(f"  cd {folder.resolve()}")
    if not shutil.which("syncd"):
        say(f'  export PATH="{Path(sys.executable).parent}:$PATH"')
    for command in ("plan", "run", f"explain staff {_MOVER}", "undo 3", "get app Users", "daemon"):
        say(f"  syncd {command}")
    _wait_for_a_stop()


def _wait_for_a_stop() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        sys.stdout.flush()
        signal.pause()
