"""The settings and the reading that every source of tables shares."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Annotated, Generic, Self, TypeVar

from pydantic import AfterValidator, Field, model_validator

from connectors.tables.groups import NAME, ColumnGroups, TableGroups, hint_at_separator
from connectors.tables.records import Columns, Table, records
from syncd.connector import (
    GROUPS,
    USERS,
    BadRecord,
    OneOrMany,
    Record,
    Settings,
    Source,
    field_name,
    require_names,
)


def _column_name(name: str) -> str:
    if not field_name(name):
        raise ValueError("give a column's name, with at least one letter or digit")
    return name


Column = Annotated[str, AfterValidator(_column_name)]


class TableSettings(Settings):
    key: OneOrMany[Column] = Field(min_length=1)
    """The column whose value never changes for a row, such as an employee number. A list of columns works too."""


class GroupSettings(Settings):
    from_column: Column | None = None
    """The users' column that lists each person's groups, such as `Sales|Berlin`."""
    key: OneOrMany[Column] = Field(default_factory=list)
    """The column whose value never changes for a group. A list of columns works too."""
    members: Column | None = None
    """The column with the members' keys: a list in one cell, or a row for each member."""
    separator: str = Field("|", min_length=1)
    """What separates the items of a list in one cell."""

    def check_form(self, location: str) -> Self:
        """`location` is the setting that says where a table of groups is."""
        if self.from_column:
            if extra := sorted(self.model_fields_set - {"from_column", "separator"}):
                raise ValueError(
                    f"`from_column` reads the users' rows, so `{extra[0]}` is not used. Remove one of the two"
                )
        elif missing := [name for name in (location, "key", "members") if not getattr(self, name)]:
            raise ValueError(
                f"`{missing[0]}` is missing. Give `{location}`, `key` and `members`, or only `from_column`"
            )
        return self


T = TypeVar("T", bound=TableSettings)
G = TypeVar("G", bound=GroupSettings)


class TablesSettings(Settings, Generic[T, G]):
    users: T | None = None
    """The people. One person may have several rows."""
    groups: G | None = None
    """The groups: from a column of the users, or from rows of their own."""
    resources: dict[str, T] = Field(default_factory=dict)
    """Further tables by name, for custom resource types."""

    @model_validator(mode="after")
    def _has_kinds(self) -> Self:
        if self.users is None and (self.groups or not self.resources):
            raise ValueError(
                "`users` is missing. Add it. Only a source that has nothing but `resources` may leave it out"
            )
        if taken := sorted({USERS, GROUPS} & self.resources.keys()):
            raise ValueError(f"`{taken[0]}` belongs beside `resources`, not under it. Move or rename it")
        return self


class TableSource(Source, Generic[T, G]):
    gives_only_text = True
    is_shareable = True
    has_rows = True

    def __init__(self, settings: TablesSettings[T, G]) -> None:
        self._groups = settings.groups
        self.tables: dict[str, T | G] = {USERS: settings.users} if settings.users else {}
        if settings.groups and not settings.groups.from_column:
            self.tables[GROUPS] = settings.groups
        self.tables.update(settings.resources)
        self.noted: dict[str, list[str]] = {}
        """The remarks on the last read of each kind."""
        # What a complete read of the users leaves for the groups.
        self._user_columns: Columns | None = None
        self._user_keys: set[str] = set()
        self._column_groups: ColumnGroups | None = None

    @abstractmethod
    def open(self, kind: str, columns: Sequence[str], names: frozenset[str]) -> AbstractContextManager[Table]:
        """A kind's table, whose header should have the `columns` of its settings and the job's `names`."""

    def kinds(self) -> Mapping[str, str]:
        kinds = {kind: ", ".join(map(field_name, table.key)) for kind, table in self.tables.items()}
        return {GROUPS: "from_column", **kinds} if self._groups else kinds

    def remarks(self) -> Sequence[str]:
        return [remark for some in self.noted.values() for remark in some]

    def read(self, kind: str, names: frozenset[str]) -> Iterator[Record | BadRecord]:
        if self._groups and kind == GROUPS:
            return self._read_groups(self._groups, names)
        return self._read_rows(kind, names)

    def _read_rows(self, kind: str, names: frozenset[str], *also: str) -> Iterator[Record | BadRecord]:
        key = self.tables[kind].key
        used = {*names, *map(field_name, [*key, *also])}
        if self._groups and self._groups.from_column and kind == USERS:
            used.add(field_name(self._groups.from_column))
        with self.open(kind, [*key, *also], names) as table:
            columns = Columns(table, used)
            key_positions = [columns.position(column, "key") for column in key]
            for column in also:
                columns.position(column, "members")
            require_names(names - {NAME} if kind == GROUPS else names, columns.positions, table.place)
            rows = records(table, columns, key_positions, whole_key=kind == USERS)
            yield from self._noted(rows, self._groups) if self._groups and kind == USERS else rows
        if kind == USERS:
            self._user_columns = columns

    def _noted(self, users: Iterator[Record | BadRecord], groups: G) -> Iterator[Record | BadRecord]:
        self._user_columns = None
        if groups.from_column:
            self._column_groups = ColumnGroups(field_name(groups.from_column), groups.separator)
            yield from map(self._column_groups.with_groups, users)
        else:
            self._user_keys = set()
            for user in users:
                if user.key:
                    self._user_keys.add(user.key)
                yield user._replace(hides_groups=False) if isinstance(user, BadRecord) else user

    def _read_groups(self, groups: G, names: frozenset[str]) -> Iterator[Record | BadRecord]:
        if self._user_columns is None:
            for _ in self._read_rows(USERS, frozenset()):
                pass
        if groups.members:
            gatherer = TableGroups(self._user_keys, field_name(groups.members), groups.separator, names)
            yield from gatherer.records(self._read_rows(GROUPS, names | {NAME}, groups.members))
            return
        assert groups.from_column
        assert self._user_columns
        assert self._column_groups
        self._user_columns.position(groups.from_column, "from_column")
        require_names(names, {NAME}, f"a group from the column '{groups.from_column}'")
        found = list(self._column_groups.records(f"the column '{groups.from_column}'"))
        hint = "" if "separator" in groups.model_fields_set else hint_at_separator(found)
        self.noted[GROUPS] = [hint] if hint else []
        yield from found
