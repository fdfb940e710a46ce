"""A secret in the config, and where it is read from."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler, ValidationInfo
from pydantic_core import core_schema

from syncd.core.errors import ConfigError
from syncd.core.masking import remember_secret
from syncd.core.options import beside_config
from syncd.settings.programs import Program
from syncd.settings.secret_commands import secret_from

CREDENTIALS = Path("/etc/syncd/credentials")


@dataclass(frozen=True)
class Secret:
    """A string, `{env: NAME}`, `{file: PATH}`, `{credential: NAME}` or `{command: [PROGRAM, ...]}`.

    It is read when it is needed, so a command that never uses it works without it.
    """

    kind: str
    reference: str = field(repr=False)
    program: Program | None = None

    @classmethod
    def of(cls, text: str) -> "Secret":
        return cls("text", text)

    def reveal(self, hide: bool = True) -> str:
        """With `hide`, the value is masked in every later message."""
        readers: dict[str, Callable[[], str]] = {
            "text": lambda: self.reference,
            "env": self._from_environment,
            "file": lambda: _read_secret(Path(self.reference)),
            "credential": self._from_systemd,
            "command": self._from_program,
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

    def _from_program(self) -> str:
        assert self.program
        return secret_from(self.program)

    def _from_systemd(self) -> str:
        # Outside the unit, root reads it from where systemd would.
        name, own = self.reference, CREDENTIALS / self.reference
        if given := os.environ.get("CREDENTIALS_DIRECTORY"):
            # systemd names the files of a whole folder after the credential that stands for it.
            places = [Path(given, f"syncd_{name}"), Path(given, name)]
            mend = f"Put it in {own} and restart the service, or add LoadCredential={name} to the unit"
        else:
            places, mend = (
                [own, Path("/etc/credstore", name)],
                "Run syncd with sudo, and create that file if it is missing",
            )
        return _read_secret(next(filter(os.path.exists, places), places[-1] if given else own), mend)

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
                return cls("file", str(beside_config(Path(path), info)))
            case {"credential": str(name), **rest} if not rest and re.fullmatch(r"\w[\w.-]*", name):
                return cls("credential", name)
            case {"command": words, **rest} if not rest:
                program = Program.parse(words, info)
                return cls("command", program.name, program)
        raise ValueError(
            "a secret is a quoted string, {env: NAME}, {file: PATH}, {credential: NAME} or {command: [...]}"
        )

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return core_schema.with_info_plain_validator_function(cls._parse)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        forms = [
            {
                "type": "object",
                "properties": {kind: {"type": "array" if kind == "command" else "string"}},
                "required": [kind],
                "additionalProperties": False,
            }
            for kind in ("env", "file", "credential", "command")
        ]
        return {"title": "secret", "anyOf": [{"type": "string"}, *forms]}


def _read_secret(path: Path, mend: str = "Check the file and its owner") -> str:
    try:
        return path.read_text(encoding="utf-8-sig").strip("\r\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise ConfigError(f"cannot read the secret in {path}: {cause}. {mend}.") from None
