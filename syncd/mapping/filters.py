"""The filters that syncd adds to Jinja's, or makes stricter. A ValueError marks one record as bad."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from datetime import timedelta
from functools import wraps
from typing import Any

from syncd.mapping.dates import NoDate, read_date
from syncd.mapping.patterns import Patterns

_YES = frozenset("true yes y t 1 on x active enabled ja j oui si sí sì wahr vrai verdadero".split())  # noqa: SIM905
FALSE_WORDS = frozenset({"false", "falsch", "faux", "falso"})
NO_WORDS = FALSE_WORDS | {"no", "n", "f", "0", "off", "inactive", "disabled", "nein", "nee", "non"}
# Letters that Unicode does not split into a plain letter and an accent.
_PLAIN_LETTERS = str.maketrans(
    dict(zip("øØđĐðÐłŁıħĦ’‘–—", "oOdDdDlLihH''--", strict=True))
    | {"ß": "ss", "ẞ": "SS", "æ": "ae", "Æ": "Ae", "œ": "oe", "Œ": "Oe", "þ": "th", "Þ": "Th"}
)
# No part is tried twice, so that a long value which is no DN takes no longer than one that is.
_DN_PART = re.compile(
    r'(?<![\w.-])([\w.-]++)\s*+=\s*+("[^"]*+"(?=\s*+(?:[,+]|$))|(?>(?:\s*+(?:\\.|[^,+\\\s]))*))\s*+(\\?)', re.DOTALL
)
_REQUIRED = object()


def each(function: Callable[..., Any]) -> Callable[..., Any]:
    """Makes a filter of one value work on every item of a list too."""

    @wraps(function)
    def on_one_or_many(value: Any, *args: Any, **options: Any) -> Any:
        if isinstance(value, list | tuple):
            return [function(item, *args, **options) for item in value]
        return function(value, *args, **options)

    return on_one_or_many


def is_empty(value: Any) -> bool:
    return value is None or isinstance(value, NoDate) or (isinstance(value, str | list | tuple) and not value)


def yes_or_no(value: Any, empty: Any = _REQUIRED) -> bool:
    if isinstance(value, bool):
        return value
    word = "" if is_empty(value) else str(value).strip().casefold()
    if word in _YES or word in NO_WORDS:
        return word in _YES
    if word:
        raise ValueError(f"'{value}' is neither yes nor no. Compare it instead, as in status == 'active'")
    if empty is _REQUIRED:
        raise ValueError("it is empty, which is neither yes nor no. Say which, as in `| bool(empty=false)`")
    return bool(empty)


def to_ascii(value: Any) -> str:
    letters = unicodedata.normalize("NFKD", str(value).translate(_PLAIN_LETTERS))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    if not plain.isascii():
        raise ValueError(f"'{value}' has letters with no ASCII form. Use a field that is in Latin letters")
    return plain


def dn_parts(value: Any, attribute: str | None = None) -> list[str]:
    """The values of a DN's parts, left to right (RFC 4514)."""
    return [
        _unescape(text)
        for name, text, cut_off in _DN_PART.findall(str(value))
        if not cut_off and (attribute is None or name.lower() == attribute.lower())
    ]


def _unescape(text: str) -> str:
    def byte(escape: re.Match[bytes]) -> bytes:
        return bytes.fromhex(escape[1].decode()) if len(escape[1]) == 2 else escape[1]

    text = text[1:-1] if text.startswith('"') else text
    return re.sub(rb"\\([0-9a-fA-F]{2}|.)", byte, text.encode()).decode(errors="replace")


def dn_part(value: Any, attribute: str | None = None, index: int = 0) -> str:
    parts = dn_parts(value, attribute)
    return parts[index] if -len(parts) <= index < len(parts) else ""


def split(value: Any, separator: str = "|") -> list[str]:
    return [item for item in map(str.strip, str(value).split(separator)) if item]


def number(convert: Callable[[str], Any]) -> Callable[..., Any]:
    """Jinja's own `int` turns nonsense into 0."""

    def read(value: Any, default: Any = "") -> Any:
        try:
            return default if is_empty(value) else convert(value)
        except ValueError:
            raise ValueError(f"'{value}' is not a number of this kind. Correct it in the source") from None

    return read


def job_filters(tables: Mapping[str, Mapping[str, Any]], date_order: str | None, patterns: Patterns) -> dict[str, Any]:
    folded = {name: {k.casefold(): v for k, v in table.items()} for name, table in tables.items()}

    def lookup(value: Any, table: str | Mapping[Any, Any], default: Any = _REQUIRED) -> Any:
        rows = folded[table] if isinstance(table, str) else {str(k).casefold(): v for k, v in table.items()}
        found = rows.get(str(value).casefold(), default)
        if found is _REQUIRED and not is_empty(value):
            raise ValueError(f"'{value}' is not in the look-up table. Add it, or give `lookup` a default")
        return "" if found is _REQUIRED else found

    def default(value: Any, fallback: Any = "", boolean: bool = False) -> Any:
        return fallback if is_empty(value) or (boolean and not value) else value

    return {
        "ascii": each(to_ascii),
        "bool": yes_or_no,
        "d": default,
        "date": each(lambda value, order=date_order: read_date(value, order)),
        "days": lambda count: timedelta(days=int(count)),
        "default": default,
        "dn_part": each(dn_part),
        "dn_parts": dn_parts,
        "first": lambda items: next(iter(items), ""),
        "float": each(number(float)),
        "int": each(number(int)),
        "last": lambda items: (list(items) or [""])[-1],
        "lookup": each(lookup),
        "lower": each(lambda value: str(value).lower()),
        "regex_replace": each(patterns.replace),
        "regex_search": each(patterns.search),
        "split": split,
        "trim": each(lambda value, characters=None: str(value).strip(characters)),
        "upper": each(lambda value: str(value).upper()),
    }
