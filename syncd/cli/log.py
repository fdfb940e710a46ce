"""Prints `syncd log`, for people, scripts and spreadsheets."""

import sys
from collections.abc import Iterable
from pathlib import Path

from syncd.cli.config_file import open_config
from syncd.cli.json_output import entry_json
from syncd.cli.terminal import Part, print_csv, print_json, say, status_word
from syncd.commands.spreadsheet import csv_lines
from syncd.commands.wording import headline, lines, local
from syncd.engine.manager_names import as_shown
from syncd.state.journal import Search, change_of
from syncd.state.store import Store, open_store
from syncd.state.tables import EntryRow

_COLUMNS = (
    "time run job op kind key name member member_name status http_status attempts ecid rid audit id request "
    "message before after request_id why"
)


def show_journal(path: Path | None, search: Search, form: str) -> None:
    with open_store(open_config(path).state, create=False) as store:
        if search.run:
            store.runs.require(search.run)
        entries = store.journal.entries(search)
        if form == "csv":
            print_csv(csv_lines(_COLUMNS.split(), map(entry_json, entries)))
        elif form == "json":
            for entry in entries:
                print_json(entry_json(entry))
        else:
            _write_text(entries, store)


def entry_line(entry: EntryRow) -> list[Part]:
    ids = {"key": entry.member or entry.key, "ECID": entry.ecid, "RID": entry.rid, "audit": entry.audit}
    return [
        (f"{local(entry.at)}  run {entry.run}  ", "dim"),
        status_word(entry.status),
        f"  {headline(change_of(entry))}",
        (f"  ({', '.join(f'{name} {value}' for name, value in ids.items() if value)})", "dim"),
    ]


def _write_text(entries: Iterable[EntryRow], store: Store) -> None:
    entry = None
    for entry in entries:
        say((f"{entry.job}  ", "bold"), *entry_line(entry))
        for path, before, after, _ in lines(as_shown(entry, store)) if entry.before else ():
            say(f"      {path}  {before or '(none)'} -> {after or '(none)'}")
        for line in filter(None, (change_of(entry).why, entry.message)):
            say(f"      {line}")
    if entry is None:
        say("The journal has no such write.", to=sys.stderr)
