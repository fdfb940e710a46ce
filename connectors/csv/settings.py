"""The file source's part of the config."""

import codecs
from typing import Self

from pydantic import field_validator, model_validator

from connectors.tables.source import GroupSettings, TableSettings, TablesSettings
from syncd.connector import ConfigPath, Duration, Settings

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";"}


class FileFormat(Settings):
    encoding: str | None = None
    """The code page of a text file that is not Unicode, such as `cp1250`. Mostly found by itself."""
    delimiter: str | None = None
    """The character between fields, or `tab`. Comma, semicolon, tab and `|` are found by themselves."""
    sheet: str | None = None
    """The name of a spreadsheet's sheet. By default, the only one that has the key's column."""
    max_age: Duration | None = None
    """Refuses a file that was last written longer ago than this, such as `36h`."""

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


class File(FileFormat, TableSettings):
    path: ConfigPath
    """The file: CSV, TSV, .xlsx, .xls or .ods."""


class GroupFile(FileFormat, GroupSettings):
    path: ConfigPath | None = None
    """A file of groups, in place of `from_column`."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        return self.check_form("path")


class CsvSettings(TablesSettings[File, GroupFile]):
    """Files that another system exports, or that people keep by hand."""
