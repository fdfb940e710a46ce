"""What a target holds: resources, and what is known of each type."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

Values = dict[str, Any]
"""A resource's attributes by canonical path, such as `name.givenName`. None is no value."""


@dataclass(frozen=True)
class Shape:
    """What a job manages of one resource type."""

    type: str
    """`User`, `Group` or a custom type."""
    paths: tuple[str, ...]
    """The attributes to read back."""


@dataclass(frozen=True)
class Traits:
    """What the planner must know about a resource type on one target."""

    dropped: frozenset[str] = frozenset()
    """Mapped paths for which the target has no place. They are neither sent nor compared."""
    create_only: frozenset[str] = frozenset()
    """Paths that the target takes at creation and never shows."""
    unique: frozenset[str] = frozenset()
    """Paths besides the name that no two resources may share."""
    parent: Callable[[Values], str | None] | None = None
    """Gives the name of the resource that must exist before this one, and outlast it."""
    members_rise: bool = False
    """A group's members are members of its parent too."""
    doubts: tuple[str, ...] = ()
    """Sentences about mapped paths that the target will probably refuse."""
    write_only: frozenset[str] = frozenset()
    """Paths that the target keeps and never shows. Their changes are sent, and taken on trust."""
    shows_members: bool | None = None
    """Whether `members` can be relied on. None where syncd has to find that out."""
    misspelt: Mapping[str, str] = field(default_factory=dict)
    """Unknown paths that are nearly a known one, each with that."""
    lacking: tuple[str, ...] = ()
    """What the target requires and the shape does not have. syncd refuses a mapping that lacks anything."""


class Objection(StrEnum):
    """What a server's description of itself says of an attribute."""

    UNKNOWN = "does not have"
    UNSHOWN = "does not show"
    READ_ONLY = "does not let syncd write"
    IMMUTABLE = "does not let syncd change"


class Resource(NamedTuple):
    """A resource as the target holds it, cut down to a shape's paths."""

    id: str
    values: Values
