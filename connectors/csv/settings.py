"""The file source's part of the config."""

import codecs
from datetime import timedelta
from typing import Self

from pydantic import Field, field_validator, model_validator

from connectors.tables.source import GroupSettings, TableSettings, TablesSettings
from syncd.connector import ConfigPath, Duration, Program, Settings

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";"}


class TextFormat(Settings):
    encoding: str | None = None
    """The encoding of a text file that is not Unicode, such as `cp1250`. syncd usually detects it."""
    delimiter: str | None = None
    """The character between fields, or `tab`. Comma, semicolon, tab and `|` are found by themselves."""
    footer: int | None = Field(None, ge=0, le=100)
    """How many lines at the end to leave out, not counting blank ones. Totals and row counts need no setting."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            "a".encode(name)
        except (LookupError, ValueError):
            raise ValueError(
                f"'{name}' is not an encoding. Give one such as utf-8, cp1252, cp1250 or shift_jis"
            ) from None
        return codecs.lookup(name).name

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        if text is None:
            return None
        delimiter = _DELIMITER_NAMES.get(text.lower(), text)
        if len(delimiter) != 1 or delimiter in '" \r\n':
            raise ValueError('give one character other than a quote or a space, such as ";", or `tab`')
        return delimiter


class FileFormat(TextFormat):
    sheet: str | None = None
    """The name of a spreadsheet's sheet. By default, the only one that has the key's column."""
    max_age: Duration | None = None
    """Refuses a file that was last written longer ago than this, such as `36h`."""

    member: str | None = None
    """The name of a file in a .zip, or a pattern. By default, the only one that has the key's column."""


class Export(FileFormat):
    path: ConfigPath | None = None
    """The file: CSV, TSV, .xlsx, .xls or .ods, also in a .gz or a .zip. With `*` in it, the newest match."""
    command: Program | None = None
    """In place of `path`: a program and its arguments, whose standard output is the file. No shell is used."""
    timeout: Duration = timedelta(minutes=5)
    """How long `command` may run."""

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if self.command and self.path:
            raise ValueError("give `path` or `command`, not both")
        if self.command and self.max_age is not None:
            raise ValueError("the output of a `command` has no age. Remove `max_age`, and let the program check that")
        if not self.command and "timeout" in self.model_fields_set:
            raise ValueError("`timeout` is for a `command`. Remove it")
        return self


class File(Export, TableSettings):
    @model_validator(mode="after")
    def _has_an_origin(self) -> Self:
        if not self.path and not self.command:
            raise ValueError("`path` is missing. Add it, or a `command` that prints the file")
        return self


class GroupFile(Export, GroupSettings):
    @model_validator(mode="after")
    def _one_form(self) -> Self:
        return self.check_form("command" if self.command else "path")


class CsvSettings(TablesSettings[File, GroupFile]):
    """Files that another system exports, or that people keep by hand."""
