"""Turns a JSON document into a record's fields, and keeps track of which fields there are."""

from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import Any

from syncd.connector import SourceError, Unreadable, field_name, require_names

Fields = dict[str, list[Any]]
Path = tuple[str, ...]
MAX_DEPTH = 30
_LARGEST_NUMBER = 2**53


class _Ambiguous(Unreadable):
    def complaint(self, field: str) -> str:
        return f"'{field}' could be {self}, which differ. Rename one with a JMESPath in `records`"


def fields_of(document: dict[str, Any]) -> Fields:
    """`work.email` is `work_email`. A list gives several values, and so does each part of a list of objects."""
    by_path: dict[Path, list[Any]] = {}
    for name, value in document.items():
        _add(by_path, (name,), value)
    fields: Fields = {}
    paths: dict[str, Path] = {}
    for path, values in by_path.items():
        name = _flat(path)
        other = paths.setdefault(name, path)
        if other == path or (_is_internal(other) and not _is_internal(path)):
            fields[name], paths[name] = values, path
        elif values != fields[name] and _is_internal(other) == _is_internal(path):
            fields[name] = [_Ambiguous(f"{'.'.join(other)} or {'.'.join(path)}")]
    return fields


@lru_cache(maxsize=10_000)
def _flat(path: Path) -> str:
    return "_".join(map(field_name, path))


def _is_internal(path: Path) -> bool:
    """Such as `_id` beside `id`."""
    return not path[-1][:1].isalnum()


def _add(fields: dict[Path, list[Any]], path: Path, value: Any, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise SourceError(f"a record is nested deeper than the limit of {MAX_DEPTH} levels. Ask for fewer fields.")
    if isinstance(value, dict) and value:
        for part, inner in value.items():
            _add(fields, (*path, part), inner, depth + 1)
    elif isinstance(value, list) and value:
        for item in value:
            _add(fields, path, item, depth + 1)
    elif value in (None, "", [], {}):
        fields.setdefault(path, [])
    else:
        # A long id would lose digits wherever it is taken for a float.
        is_too_long = type(value) is int and abs(value) > _LARGEST_NUMBER
        fields.setdefault(path, []).append(str(value) if is_too_long else value)


def is_within(name: str, whole: str) -> bool:
    return name == whole or name.startswith(f"{whole}_")


class Names:
    """An API may leave out what the caller has no right to, with no error. So a field that no record has is one."""

    def __init__(self, certain: Iterable[str] = ()) -> None:
        """`certain` exist although no record may have them, and so do their parts."""
        self._certain = set(map(field_name, certain))
        self._seen: set[str] = set()
        self._filled: set[str] = set()

    def note(self, fields: Fields) -> Fields:
        self._seen.update(fields)
        self._filled.update(name for name, values in fields.items() if values)
        return fields

    def require(self, names: Collection[str], place: str, null_is_missing: bool = False) -> None:
        seen = self._filled if null_is_missing else self._seen
        # Of an object that is null for everyone, nobody can tell which parts it would have.
        empty = {one for one in seen if not any(is_within(name, one) for name in self._filled)}
        unknown = [name for name in names if not any(is_within(name, one) for one in empty | self._certain)]
        try:
            require_names(unknown if self._seen else (), seen | self._certain, place)
        except SourceError as error:
            more = "If syncd is allowed to read this field and nobody has a value in it yet, list it under `optional`."
            raise SourceError(f"{error} {more}") from None
