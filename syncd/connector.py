"""The public contract for connectors: all that a source or a target may import from syncd."""

from syncd.errors import ConfigError, SourceError, TargetError, suggest
from syncd.model import (
    GROUPS,
    USERS,
    AuditEvent,
    BadRecord,
    Op,
    Outcome,
    Record,
    Resource,
    Shape,
    Status,
    Traits,
    Values,
    Write,
    field_name,
)
from syncd.options import ConfigPath, Duration, OneOrMany, Secret, Settings, is_loopback
from syncd.paths import AttributePath, as_list, changed_paths, flatten, holds, member, merge, nest, parse_path
from syncd.ports import NoAuditTrail, Source, Target, require_names
from syncd.secrets import remember_secret, scrub
from syncd.throttling import count_throttling

__all__ = [
    "GROUPS",
    "USERS",
    "AttributePath",
    "AuditEvent",
    "BadRecord",
    "ConfigError",
    "ConfigPath",
    "Duration",
    "NoAuditTrail",
    "OneOrMany",
    "Op",
    "Outcome",
    "Record",
    "Resource",
    "Secret",
    "Settings",
    "Shape",
    "Source",
    "SourceError",
    "Status",
    "Target",
    "TargetError",
    "Traits",
    "Values",
    "Write",
    "as_list",
    "changed_paths",
    "count_throttling",
    "field_name",
    "flatten",
    "holds",
    "is_loopback",
    "member",
    "merge",
    "nest",
    "parse_path",
    "remember_secret",
    "require_names",
    "scrub",
    "suggest",
]
