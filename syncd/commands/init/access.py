"""Proposes who has access: `active` from the status and the dates, and `where` for rows that should get no account."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from syncd.commands.init.headers import Rows, plain, variable
from syncd.mapping.dates import read_date
from syncd.mapping.filters import yes_or_no

_AT_WORK = ("active", "employed", "current", "aktiv", "beschaftigt", "actif", "enposte", "activo", "activa", "alta")
# Each with the word that the same export has for those at work.
_GONE = {
    **dict.fromkeys(("inactive", "terminated", "suspended", "archived", "left", "former", "retired"), "active"),
    **dict.fromkeys(("resigned", "dismissed", "separated", "deceased", "disabled"), "active"),
    **dict.fromkeys(("inaktiv", "ausgeschieden", "ausgetreten", "gesperrt"), "aktiv"),
    **dict.fromkeys(("inactif", "sorti", "suspendu"), "actif"),
    **dict.fromkeys(("inactivo", "inactiva", "suspendido"), "activo"),
    "baja": "alta",
}
_OUTSIDERS = (
    "candidate",
    "applicant",
    "guest",
    "bewerber",
    "bewerberin",
    "gast",
    "candidat",
    "invite",
    "candidato",
    "invitado",
)
_NO_DATE = ("-", "--", "n/a", "na", "none", "null")
_ORDERS = ("dmy", "mdy")
_WORDS_SHOWN = 8
_CONTINENTAL = re.compile("eintritt|austritt|datum|vertrag|datede|fecha|findecontrat")


@dataclass
class Access:
    active: list[str] = field(default_factory=list)
    """Conditions that must all hold."""
    where: list[str] = field(default_factory=list)
    date_order: str | None = None
    guesses: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    """The labels of the columns that these read."""


def propose_access(rows: Rows, columns: Mapping[str, Sequence[str]], login: str) -> Access:
    access = Access()
    _by_status(rows, columns["status"], access)
    for label in (label for label in columns["blocked"] if _are_flags(_words(rows, label))):
        access.active.append(f"not {variable(label)} | bool(empty=false)")
        access.guesses.append(f"An account is disabled while '{label}' says yes.")
        access.used.add(label)
    dated = [label for label in columns["blocked"] if label not in access.used]
    _by_dates(rows, columns["start"][:1], [*columns["end"], *dated], access)
    if not access.active:
        access.guesses.append("No column says who has left, so everyone in the export gets an active account.")
    for label in (*columns["status"], *columns["type"]):
        outsiders = [word for word in _words(rows, label) if plain(word) in _OUTSIDERS]
        # Microsoft's column, where the first guest may be yet to come.
        if outsiders := outsiders or ["Guest"] * (plain(label) == "usertype" and "Member" in _words(rows, label)):
            access.where.append(f"{variable(label)} | lower not in {_literal(outsiders)}")
            access.guesses.append(f"A row whose '{label}' is {_listed(outsiders)} gets no account.")
            access.used.add(label)
    logins = _words(rows, login)
    if any("#EXT#" in one.upper() or one.lower().endswith(".onmicrosoft.com") for one in logins):
        access.where.append(f"'#ext#' not in {variable(login)} | lower")
        access.guesses.append(f"A guest, whose '{login}' holds #EXT#, gets no account.")
    if "" in logins and logins[1:]:
        access.where.append(f"{variable(login)} != ''")
        access.guesses.append(f"A row without '{login}' gets no account. Whoever loses that value is a leaver.")
    return access


def _by_status(rows: Rows, labels: Sequence[str], access: Access) -> None:
    """Each column can switch an account off. One of unknown words is left for the admin."""
    for label in labels:
        words, name = _words(rows, label), variable(label)
        if not any(words):
            continue
        at_work = [word for word in words if plain(word) in _AT_WORK]
        if not at_work and all(plain(word) in _GONE for word in words) and not _are_flags(words):
            at_work = sorted({_GONE[plain(word)] for word in words if word})
        gone = [word for word in words if plain(word) in _GONE]
        if at_work:
            access.active.append(
                f"{name} | lower " + (f"in {_literal(at_work)}" if at_work[1:] else f"== '{at_work[0].lower()}'")
            )
            others = f", such as {_listed(off)}" if (off := [word for word in words if word not in at_work]) else ""
            access.guesses.append(
                f"An account is active while '{label}' is {_listed(at_work)}, and disabled for any other value{others}."
            )
        elif any(words) and _are_flags(words):
            access.active.append(f"{name} | bool{'(empty=false)' * ('' in words)}")
            access.guesses.append(f"An account is active while '{label}' says yes.")
        elif gone:
            access.active.append(f"{name} | lower not in {_literal(gone)}")
            others = _listed([word for word in words if word not in gone])
            access.guesses.append(f"An account is disabled while '{label}' is {_listed(gone)}, and not for {others}.")
        else:
            continue
        access.used.add(label)
    for label in (label for label in labels if label not in access.used and any(_words(rows, label))):
        urge, seen = "CHECK" if access.used else "CHANGE", _listed(_words(rows, label))
        access.guesses.append(f"{urge}: '{label}' holds {seen}. Say in `active` which of those have access.")


def _by_dates(rows: Rows, start_labels: Sequence[str], end_labels: Sequence[str], access: Access) -> None:
    dates = {label: _dates(rows, label, access) for label in (*start_labels, *end_labels)}
    readable = {label: texts for label, texts in dates.items() if texts is not None}
    texts = [text for some in readable.values() for text in some]
    if not _are_dates(texts, None) or any("/" in text[:3] for text in texts):
        orders = {order for order in _ORDERS if _are_dates(texts, order)}
        if len(orders) == 1 or any(_CONTINENTAL.search(plain(label)) for label in dates):
            access.date_order = min(orders, default="dmy")
            access.guesses.append(f"Dates have their {'day' if access.date_order == 'dmy' else 'month'} first.")
        else:
            access.guesses.append("CHANGE: the dates may have their day or their month first. Set `date_order`.")
    starts, ends = ([label for label in labels if label in readable] for labels in (start_labels, end_labels))
    for label in starts:
        access.active.append(f"not {_day(rows, label)} > today")
        access.guesses.append(f"An account is off before '{label}'.")
    for label in ends:
        has_ended = f"{_day(rows, label)} < today"
        if starts and _has_rehires(rows, starts[0], label, access.date_order):
            has_ended = f"({has_ended} and not {_day(rows, label)} < {_day(rows, starts[0])})"
        access.active.append(f"not {has_ended}")
        access.guesses.append(f"An account is off after '{label}'.")
    access.used.update(starts, ends)


def _dates(rows: Rows, label: str, access: Access) -> list[str] | None:
    """None for a column of something else. A few other values fail only their own rows."""
    texts = [text for text in _words(rows, label) if text and text.lower() not in _NO_DATE]
    others = {text for text in texts if not any(_are_dates([text], order) for order in _ORDERS)}
    if len(others) * 2 > len(texts):
        access.guesses.append(f"CHANGE: '{label}' holds values that are not dates, so it is not used.")
        return None
    if others:
        access.guesses.append(f"A row whose '{label}' is not a date, such as {_listed(sorted(others))}, will fail.")
    return [text for text in texts if text not in others]


def _day(rows: Rows, label: str) -> str:
    name, blanks = variable(label), [text for text in _words(rows, label) if text.lower() in _NO_DATE]
    return f"('' if {name} | lower in {_literal(blanks)} else {name}) | date" if blanks else f"{name} | date"


def _has_rehires(rows: Rows, start: str, end: str, order: str | None) -> bool:
    """Whether someone at work still has the last day of an earlier employment."""
    pairs = (pair for pair in {(row[start], row[end]) for row in rows if row[end]} if _are_dates(pair, order))
    days = ((read_date(first, order), read_date(last, order)) for first, last in pairs)
    return any(first and last and str(last) < str(first) for first, last in days)


def _words(rows: Rows, label: str) -> list[str]:
    return sorted({row[label] for row in rows})


def _are_flags(words: Iterable[str]) -> bool:
    try:
        for word in words:
            yes_or_no(word, empty=False)
    except ValueError:
        return False
    return True


def _are_dates(texts: Iterable[str], order: str | None) -> bool:
    try:
        for text in texts:
            read_date(text, order)
    except ValueError:
        return False
    return True


def _literal(words: Iterable[str]) -> str:
    return str(sorted({word.lower() for word in words}))


def _listed(words: Sequence[str]) -> str:
    return ", ".join(json.dumps(word[:40], ensure_ascii=False) for word in words[:_WORDS_SHOWN])
