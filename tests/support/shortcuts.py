"""Thousands of commands run in the tests' own process. These spare them work whose result is always the same.

A process that a test starts takes none of them.
"""

from contextlib import closing
from functools import cache

import typer.main

from syncd.settings.document import Document
from syncd.state import schema
from syncd.state.database import Database

_upgrade, _compose = schema._upgrade, Document._compose


@cache
def _statements_for_a_new_state():
    """What the migrations have made."""
    with closing(Database(None)) as database:
        _upgrade(database, "head")
        driver = database.connection.connection.dbapi_connection
        return [line for line in driver.iterdump() if not line.startswith(("BEGIN", "COMMIT"))]


def _upgrade_or_copy(database, revision):
    if database.is_postgres or revision != "head" or database.rows("SELECT 1 FROM sqlite_master"):
        _upgrade(database, revision)
        return
    with database.transaction():
        for statement in _statements_for_a_new_state():
            database.script(statement)


def _remembering_the_last_config():
    last = {}

    def compose(document, text):
        if (root := last.get(text)) is None:
            root = _compose(document, text)
            last.clear()
            last[text] = root
        return root

    return compose


def take_shortcuts():
    typer.main.get_command = cache(typer.main.get_command)
    schema._upgrade = _upgrade_or_copy
    Document._compose = _remembering_the_last_config()
