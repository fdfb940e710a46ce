"""`type: jsonl`: users from a file with one JSON object a line."""

import json
from collections.abc import Iterator, Mapping

from syncd.connector import (
    USERS,
    BadRecord,
    ConfigPath,
    Record,
    Settings,
    Source,
    SourceError,
    field_name,
    require_names,
)


class JsonLinesSettings(Settings):
    path: ConfigPath
    """The file."""
    key: str = "id"
    """The member that identifies a person for life."""


class JsonLinesSource(Source):
    settings_model = JsonLinesSettings

    def __init__(self, settings: JsonLinesSettings) -> None:
        self._path = settings.path
        self._key = field_name(settings.key)

    def kinds(self) -> Mapping[str, str]:
        return {USERS: self._key}

    def read(self, kind: str, names: frozenset[str]) -> Iterator[Record | BadRecord]:
        known: set[str] = set()
        try:
            with self._path.open("rb") as file:
                for number, line in enumerate(file, 1):
                    if line.strip():
                        record = self._record(line, f"{self._path.name} line {number}")
                        known.update(record.fields if isinstance(record, Record) else ())
                        yield record
        except OSError as error:
            raise SourceError(f"cannot read {self._path}: {error.strerror}. Check `path`.") from None
        # There is no header, so only the whole file can show that a name is a typo.
        require_names(names, known, self._path.name)

    def _record(self, line: bytes, origin: str) -> Record | BadRecord:
        try:
            person = json.loads(line, parse_int=str, parse_float=str)
        except ValueError:
            person = None
        if not isinstance(person, dict):
            if not line.endswith(b"\n"):
                raise SourceError(f"{origin} is cut short. Export the file again.")
            return BadRecord(None, origin, "this is not a JSON object. Mend or remove the line.")
        fields = {field_name(name): _values(value) for name, value in person.items()}
        match fields.get(self._key):
            case [str(key)]:
                return Record(key, origin, fields, raw=line)
        return BadRecord(None, origin, f"'{self._key}' needs one value. Give it one.")


def _values(value: object) -> list[object]:
    return [item for item in (value if isinstance(value, list) else [value]) if item not in (None, "")]
