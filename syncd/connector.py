"""The public contract for connectors: all that a source or a target may import from syncd."""

from syncd.core.audit import AuditEvent, MadeWrite, Trail
from syncd.core.caching import cached_property
from syncd.core.deadlines import Deadline, within
from syncd.core.errors import ConfigError, Hidden, SourceError, TargetError, suggest
from syncd.core.grants import GRANT_SHAPE, AppRole, Grant, Grantable
from syncd.core.keys import Lookalikes
from syncd.core.lessons import Lessons
from syncd.core.masking import remember_secret, scrub
from syncd.core.options import ConfigPath, Duration, OneOrMany, Settings, is_loopback
from syncd.core.paths import AttributePath, as_list, changed_paths, flatten, holds, member, merge, nest, parse_path
from syncd.core.ports import Granting, Listener, NoAuditTrail, Reread, Source, TakeTurn, Target, require_names
from syncd.core.records import GROUPS, USERS, BadRecord, Record, Unreadable, field_name
from syncd.core.resources import Objection, Resource, Shape, Traits, Values
from syncd.core.throttling import count_throttling, tell_of_wait
from syncd.core.writes import Form, Op, Outcome, Refusal, Status, Write
from syncd.settings.programs import Program, ProgramFailed
from syncd.settings.secret import Secret

__all__ = [
    "GRANT_SHAPE",
    "GROUPS",
    "USERS",
    "AppRole",
    "AttributePath",
    "AuditEvent",
    "BadRecord",
    "ConfigError",
    "ConfigPath",
    "Deadline",
    "Duration",
    "Form",
    "Grant",
    "Grantable",
    "Granting",
    "Hidden",
    "Lessons",
    "Listener",
    "Lookalikes",
    "MadeWrite",
    "NoAuditTrail",
    "Objection",
    "OneOrMany",
    "Op",
    "Outcome",
    "Program",
    "ProgramFailed",
    "Record",
    "Refusal",
    "Reread",
    "Resource",
    "Secret",
    "Settings",
    "Shape",
    "Source",
    "SourceError",
    "Status",
    "TakeTurn",
    "Target",
    "TargetError",
    "Trail",
    "Traits",
    "Unreadable",
    "Values",
    "Write",
    "as_list",
    "cached_property",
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
    "tell_of_wait",
    "within",
]
