"""The SQL source's part of the config."""

from datetime import timedelta
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from connectors.tables.source import GroupSettings, TableSettings, TablesSettings
from syncd.connector import Duration, Secret


def parse_url(text: str) -> URL:
    """Raises ValueError with a message that never quotes the URL, which may hold a password."""
    try:
        url = make_url(text.strip())
    except (ArgumentError, ValueError):
        raise ValueError(
            "this is not a database URL. Write it like postgresql://user@host/database or sqlite:///hr.db"
        ) from None
    if url.password and "@" in text.partition("://")[2].partition(":")[2].partition("@")[2]:
        raise ValueError("the URL has a second @. Write an @ in a password as %40, or use `password`")
    if url.get_backend_name() == "sqlite" and (url.host or url.database in (None, "", ":memory:")):
        raise ValueError("name the database's file: sqlite:///relative.db or sqlite:////absolute.db")
    return url.set(drivername="postgresql") if url.drivername == "postgres" else url


class Query(TableSettings):
    query: str = Field(min_length=1)
    """One SELECT statement. Its columns are the fields."""


class GroupQuery(GroupSettings):
    query: str | None = None
    """A SELECT statement that gives the groups, in place of `from_column`."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        return self.check_form("query")


class SqlSettings(TablesSettings[Query, GroupQuery]):
    """A database, read with one query for each kind."""

    url: Secret
    """An SQLAlchemy URL, such as `postgresql://syncd@db.example.com/hr` or `sqlite:///hr.db`."""
    password: Secret | None = None
    """The database password, in place of one in the URL."""
    timeout: Duration = timedelta(minutes=5)
    """How long the database may take to give a query's next 2,000 rows. A whole query gets an hour more."""
    insecure: bool = False
    """Allows a connection to PostgreSQL on another machine without verified TLS."""

    _folder: Path = PrivateAttr()

    def model_post_init(self, context: Any) -> None:
        self._folder = (context or {}).get("folder", Path())

    def beside_config(self, path: str) -> Path:
        return (self._folder / Path(path).expanduser()).absolute()

    @field_validator("url")
    @classmethod
    def _well_formed(cls, url: Secret) -> Secret:
        if url.kind == "text":
            parse_url(url.reference)
        return url
