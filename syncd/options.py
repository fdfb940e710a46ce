"""The building blocks of settings models, for syncd's own and for connectors'."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import timedelta
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    ValidationInfo,
    WithJsonSchema,
)
from pydantic_core import core_schema

from syncd.errors import ConfigError
from syncd.secrets import remember_secret

T = TypeVar("T")


class Settings(BaseModel):
    """A part of the config file. The docstring under each field is its entry in the reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        use_attribute_docstrings=True,
        hide_input_in_errors=True,
        coerce_numbers_to_str=True,
        defer_build=True,
    )


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    folder: Path = (info.context or {}).get("folder", Path())
    return folder / path.expanduser()


ConfigPath = Annotated[Path, AfterValidator(_beside_config)]

_UNITS = {
    spelling: seconds
    for seconds, spellings in {
        0.001: "ms",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hour hours",
        86400: "d day days",
        604800: "w week weeks",
    }.items()
    for spelling in spellings.split()
}
_SPAN = r"(\d{1,7}(?:\.\d+)?)\s*([a-z]+)\s*"


def parse_duration(value: object) -> timedelta:
    if isinstance(value, timedelta):
        return value
    text = str(value).strip().lower()
    parts = re.findall(_SPAN, text)
    if not re.fullmatch(f"(?:{_SPAN})+", text) or any(unit not in _UNITS for _, unit in parts):
        raise ValueError(f"'{value}' is not a duration. Give a number with its unit: 30s, 5m, 12h or 30d")
    seconds = sum(float(number) * _UNITS[unit] for number, unit in parts)
    if seconds > 100 * 365 * 86400:
        raise ValueError(f"'{value}' is over 100 years. Give a shorter duration")
    return timedelta(seconds=seconds)


Duration = Annotated[
    timedelta, BeforeValidator(parse_duration), WithJsonSchema({"type": "string", "title": "duration"})
]


def _listed(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


class _OneOrMany:
    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return core_schema.no_info_before_validator_function(_listed, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        many = handler(schema)
        return {"anyOf": [many["items"], many]}


OneOrMany = Annotated[list[T], _OneOrMany()]


@dataclass(frozen=True)
class Secret:
    """A string, `{env: NAME}`, `{file: PATH}` or `{credential: NAME}`.

    It is read when it is needed, so a command that never uses it works without it.
    """

    kind: str
    reference: str = field(repr=False)

    def reveal(self, hide: bool = True) -> str:
        """With `hide`, the value is masked in every later message."""
        readers: dict[str, Callable[[], str]] = {
            "text": lambda: self.reference,
            "env": self._from_environment,
            "file": lambda: _read_secret(Path(self.reference)),
            "credential": self._from_systemd,
        }
        value = readers[self.kind]()
        if not value:
            raise ConfigError(f"the secret {{{self.kind}: {self.reference}}} is empty. Give it a value.")
        return remember_secret(value) if hide else value

    def _from_environment(self) -> str:
        if self.reference not in os.environ:
            raise ConfigError(
                f"the environment variable {self.reference} is not set. Set it, or give the secret as {{file: PATH}}."
            )
        return os.environ[self.reference].strip("\r\n")

    def _from_systemd(self) -> str:
        # Outside the unit, root reads it from where systemd would.
        given = os.environ.get("CREDENTIALS_DIRECTORY")
        mend = f"Add LoadCredential={self.reference} to the unit" if given else "Make the file, and use sudo"
        return _read_secret(Path(given or "/etc/credstore", self.reference), mend)

    @classmethod
    def _parse(cls, value: object, info: ValidationInfo) -> "Secret":
        match value:
            case Secret():
                return value
            case str() if variable := re.fullmatch(r"\$\{(\w+)\}", value):
                raise ValueError(f"write {{env: {variable[1]}}} for an environment variable")
            case str() | int() if value != "" and not isinstance(value, bool):
                return cls("text", str(value))
            case {"env": str(name), **rest} if not rest:
                return cls("env", name)
            case {"file": str(path), **rest} if not rest:
                return cls("file", str(_beside_config(Path(path), info)))
            case {"credential": str(name), **rest} if not rest and re.fullmatch(r"\w[\w.-]*", name):
                return cls("credential", name)
        raise ValueError("a secret is a quoted string, {env: NAME}, {file: PATH} or {credential: NAME}")

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return core_schema.with_info_plain_validator_function(cls._parse)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        forms = [
            {
                "type": "object",
                "properties": {kind: {"type": "string"}},
                "required": [kind],
                "additionalProperties": False,
            }
            for kind in ("env", "file", "credential")
        ]
        return {"title": "secret", "anyOf": [{"type": "string"}, *forms]}


def _read_secret(path: Path, mend: str = "Check the file and its owner") -> str:
    try:
        return path.read_text(encoding="utf-8-sig").strip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise ConfigError(f"cannot read the secret in {path}: {cause}. {mend}.") from None


def is_loopback(host: str) -> bool:
    """Whether credentials may go to `host` in clear text."""
    try:
        return ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"
