"""Attributes and their values, as messages give them."""

import re
from typing import Any

import orjson

from syncd.core.paths import ENTERPRISE, MANAGER

_LONGEST_VALUE = 200


def short_path(path: str) -> str:
    return path.removesuffix(".value" if path == MANAGER else "").replace(ENTERPRISE, "enterprise")


def shown(value: Any, path: str = "") -> str:
    if path == MANAGER and isinstance(value, dict):
        return f"(the account of key {value['key']})"
    text = "" if value is None else orjson.dumps(value, default=str).decode()
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}... ({len(text):,} characters)"


# Control characters, and those that reorder the text around them.
_STEERING = re.compile("[\x00-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]")


def inert(text: str) -> str:
    """Also valid inside a JSON string."""
    return text if text.isprintable() else _STEERING.sub(lambda found: f"\\u{ord(found[0]):04x}", text)
