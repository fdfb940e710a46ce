"""Reads a YAML file into plain values, and remembers the line of each."""

import codecs
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from syncd.core.errors import ConfigError
from syncd.settings.includes import included_files

MAX_BYTES = 5_000_000
MAX_VALUES = 500_000
MAX_DEPTH = 40
_LARGE_CHARACTERS = 50_000
_INCLUDED_ROLES = ("sources", "targets", "jobs")
_QUOTE_IT = 'Put quotes around a value that starts with {{ or holds ": ", as in userName: "{{ email }}".'

Location = tuple[str | int, ...]
Pairs = dict[str, tuple[Node, Node]]


class Document:
    def __init__(self, path: Path, is_included: bool = False) -> None:
        self.path = path
        self._lines: dict[Location, int] = {}
        self._blocks: dict[Node, Pairs] = {}
        """Each is worked out once, however often it is merged."""
        self._merged = 0
        self._included: dict[Location, Document] = {}
        """By the role and name of each source, target and job that stands in another file."""
        root = self._compose(self._text())
        if not isinstance(root, MappingNode) and not (root is None and is_included):
            raise ConfigError(f"{path}: this is not a syncd config. `syncd init` writes one to start from.")
        values = {} if root is None else self._plain(root, ())
        # Those hold anchors, or another tool's notes.
        self.values: dict[str, Any] = {name: value for name, value in values.items() if not name.startswith("x-")}
        if not is_included:
            for file in included_files(self.values.get("include"), path, self.place("include")):
                self._take_in(Document(file, is_included=True))

    def _take_in(self, other: "Document") -> None:
        for role, blocks in other.values.items():
            if role not in _INCLUDED_ROLES:
                raise ConfigError(
                    f"{other.place(role)}: {role}: an included file holds only `sources`, `targets`, `jobs` and keys "
                    f"that start with x-. Correct this key, or move it to {self.path}."
                )
            ours = self.values[role] = {} if self.values.get(role) is None else self.values[role]
            for document, given in ((other, blocks or {}), (self, ours)):
                if not isinstance(given, dict):
                    raise ConfigError(
                        f"{document.place(role)}: {role}: this must be a block of names. Check its indentation."
                    )
            for name, block in (blocks or {}).items():
                if name in ours:
                    raise ConfigError(
                        f"{other.place(role, name)}: {role}.{name}: this name is already used at "
                        f"{self.place(role, name)}. Rename or remove one of the two."
                    )
                ours[name], self._included[role, name] = block, other

    def place(self, *location: str | int) -> str:
        """`file:line` of a setting, or of the nearest one above it that is written out."""
        if other := self._included.get(location[:2]):
            return other.place(*location)
        while location and location not in self._lines:
            location = location[:-1]
        return f"{self.path}:{self._lines.get(location, 1)}"

    def _text(self) -> str:
        try:
            with self.path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise ConfigError(
                f"cannot read {self.path}: {error.strerror}. Name the config with -c, or write one with `syncd init`."
            ) from None
        if len(data) > MAX_BYTES:
            raise ConfigError(f"{self.path} is over the limit of {MAX_BYTES:,} bytes. Is it the config file?")
        try:
            text = data.decode(_encoding_of(data))
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise ConfigError(f"{self.path}:{line}: this line is not UTF-8. Save the file as UTF-8.") from None
        text = re.sub(r"\r\n?", "\n", text).rstrip("\x1a")
        # The layout of text pasted from a web page often has no-break spaces.
        spaces = r"(?m)^[ \xa0]+|(?<=\w:)\xa0+|\xa0+(?=:)"
        return re.sub(spaces, lambda found: " " * len(found[0]), text)

    def _compose(self, text: str) -> Any:
        if len(text) > _LARGE_CHARACTERS:
            from syncd.settings.large_yaml import composed

            if root := composed(text):
                return root
        try:
            return YAML(typ="safe", pure=True).compose(text)
        except MarkedYAMLError as error:
            # The library's own message quotes the line, which may hold a secret.
            line, problem = (error.problem_mark or error.context_mark).line + 1, error.problem or error.context
            start = f" (in what starts on line {error.context_mark.line + 1})" if error.context_mark else ""
            if "\\t" in problem:
                mend = "Indent with spaces, not tabs."
            elif "escape" in problem or "hexdecimal" in problem:
                mend = "Put single quotes around a value with backslashes."
            else:
                mend = f"Check the indentation and the quotes. {_QUOTE_IT}"
            if re.search("alias|tag", problem):
                problem = "found an alias or tag; a value that starts with * or ! needs quotes"
            raise ConfigError(f"{self.path}:{line}: not valid YAML: {problem}{start}. {mend}") from None
        except (YAMLError, RecursionError):
            raise ConfigError(f"{self.path}: this is not YAML text. Is it the config file?") from None

    def _fault(self, node: Node, message: str) -> ConfigError:
        return ConfigError(f"{self.path}:{node.start_mark.line + 1}: {message}")

    def _plain(self, node: Node, location: Location) -> Any:
        self._lines.setdefault(location, node.start_mark.line + 1)
        if len(location) > MAX_DEPTH or len(self._lines) > MAX_VALUES:
            raise self._fault(node, "the config is too deep or too large. Does an anchor refer to itself?")
        if isinstance(node, SequenceNode):
            return [self._plain(item, (*location, index)) for index, item in enumerate(node.value)]
        if isinstance(node, ScalarNode):
            return self._scalar(node)
        values = {}
        for key, value in self._pairs(node, 0).values():
            self._lines[(*location, key.value)] = key.start_mark.line + 1
            values[key.value] = self._plain(value, (*location, key.value))
        return values

    def _pairs(self, node: Node, depth: int) -> Pairs:
        if node in self._blocks:
            return self._blocks[node]
        if not isinstance(node, MappingNode) or depth > MAX_DEPTH:
            raise self._fault(node, "<< must be followed by the alias of another block of settings, such as *defaults.")
        merged: Pairs = {}
        own: Pairs = {}
        for key, value in node.value:
            if not isinstance(key, ScalarNode):
                raise self._fault(key, f"this value reads as YAML, not as text. {_QUOTE_IT}")
            if key.value == "<<":
                for block in value.value if isinstance(value, SequenceNode) else [value]:
                    merged = self._pairs(block, depth + 1) | merged
                    self._merged += len(merged)
                    if self._merged > 10 * MAX_VALUES:
                        raise self._fault(key, "the config merges too many settings with <<. Merge fewer blocks.")
            elif key.value in own:
                first = own[key.value][0].start_mark.line + 1
                is_block = isinstance(value, MappingNode)
                advice = "Move these settings into that block." if is_block else "Keep one of the two."
                raise self._fault(key, f"'{key.value}' is already set on line {first}. {advice}")
            else:
                own[key.value] = (key, value)
        self._blocks[node] = merged | own
        return self._blocks[node]

    def _scalar(self, node: ScalarNode) -> Any:
        """Only what loses nothing becomes a number, so `007` and `2026-01-31` stay text."""
        text: str = node.value
        if node.style:
            return text
        if re.fullmatch("[“„‘].*[”“’]", text):
            raise self._fault(node, "this value stands in typographic quotes. Use straight ones.")
        if text in ("", "~") or text.lower() == "null":
            return None
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
        if re.fullmatch(r"0|-?[1-9]\d{0,17}", text):
            return int(text)
        if re.fullmatch(r"-?\d+\.\d+", text) and repr(float(text)) == text:
            return float(text)
        return text


def _encoding_of(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8-sig"
