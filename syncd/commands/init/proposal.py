"""Proposes a key, a mapping and groups from a sample of an export, and says what it has guessed."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from syncd.commands.init.access import Access, propose_access
from syncd.commands.init.headers import ATTRIBUTES, Rows, plain, recognised, variable

_EMAIL = 'emails[type eq "work"].value'
_MANAGER = "enterprise:manager"
# DNs, and what PowerShell writes for a list.
_NO_NAMES = re.compile(r"^cn=|ValueCollection$|^System\.\w+\[\]$", re.IGNORECASE)


class Proposal(NamedTuple):
    key: str
    attributes: Mapping[str, str]
    """Templates by path."""
    access: Access
    groups: tuple[str, str] | None
    """Their column, and its separator."""
    unused: Sequence[str]
    guesses: Sequence[str]


def propose(rows: Rows) -> Proposal:
    columns = recognised(rows)
    first = {use: _best(rows, labels) for use, labels in columns.items() if labels}
    key = _key(rows, columns)
    login = next((first[use] for use in ("login", "email") if use in first and _filled(rows, first[use])), key)
    access = propose_access(rows, columns, login)
    labels = {_EMAIL: first["email"]} if "email" in first else {}
    labels |= {path: first[path] for path in ATTRIBUTES if path in first}
    attributes = {"userName": f"{{{{ {variable(login)} | lower }}}}"}
    attributes |= {path: f"{{{{ {variable(label)} }}}}" for path, label in labels.items()}
    if _MANAGER in labels and all(re.search(r"\(\w+\)$", text) for text in _filled(rows, labels[_MANAGER]) or [""]):
        # Workday writes `Ann Lee (1004)`.
        attributes[_MANAGER] = f"{{{{ {variable(labels[_MANAGER])} | regex_search('[(]([^()]+)[)]$') }}}}"
    if access.active:
        attributes["active"] = f"{{{{ {' and '.join(access.active)} }}}}"
    doubt = "Make sure" if _is_id(key) or key in columns["key"] else "No column looks like an id, so CHECK"
    guesses = [f"The key is the column '{key}'. {doubt} that it never changes for a person."]
    if len(set(_filled(rows, key))) < len(_filled(rows, key)):
        guesses.append("Some people have several rows. If those differ, say with `primary` which gives the values.")
    guesses += [f"The login is '{login}', in lower case.", *access.guesses]
    guesses.append(f"These guesses are based on {len(rows):,} rows. Other rows may hold other values.")
    groups = None
    if (column := first.get("groups")) and any(_NO_NAMES.search(row[column]) for row in rows):
        guesses.append(f"'{column}' holds no plain names of groups, so it is not used.")
    elif column:
        groups = column, next((mark for mark in "|;," if any(mark in row[column] for row in rows)), "|")
        guesses.append(f"'{column}' lists each person's groups, with '{groups[1]}' between them.")
    used = {key, login, column, *labels.values(), *access.used}
    return Proposal(key, attributes, access, groups, [variable(one) for one in rows[0] if one not in used], guesses)


def _filled(rows: Rows, label: str) -> list[str]:
    return [row[label] for row in rows if row[label]]


def _best(rows: Rows, labels: Sequence[str]) -> str:
    """A download has many columns that nobody fills in."""
    return next((label for label in labels if _filled(rows, label)), labels[0])


def _key(rows: Rows, columns: Mapping[str, Sequence[str]]) -> str:
    unique = [label for label in rows[0] if len(set(_filled(rows, label))) == len(rows)]
    complete = [label for label in columns["key"] if len(_filled(rows, label)) == len(rows)]
    named = [label for label in (*columns["login"], *columns["email"]) if label in unique]
    # A few rows may lack an id that is the right one all the same.
    usual = [label for label in columns["key"] if len(_filled(rows, label)) * 10 >= len(rows) * 9]
    own_ids = [label for label in unique if _is_id(label) and label not in columns[_MANAGER]]
    return next(iter([*complete, *usual, *own_ids, *named, *columns["key"], *unique, *rows[0]]))


def _is_id(label: str) -> bool:
    return bool(re.search("(id|no|nr|number|nummer|matricule)$", plain(label))) and "phone" not in plain(label)
