"""A whole job's expressions, compiled, and what they need from its source."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from syncd.core.errors import ConfigError, suggest
from syncd.core.paths import MANAGER, parse_path
from syncd.core.plan import Kind
from syncd.core.records import GROUPS, USERS, field_name
from syncd.mapping.expressions import GROUP_NAMES, REPORTS, Compiler, Expression
from syncd.mapping.joins import Join
from syncd.mapping.mapper import Mapper
from syncd.mapping.truths import Purpose
from syncd.settings.config import Config
from syncd.settings.jobs import ResourceSettings

_TYPES = {USERS: "User", GROUPS: "Group"}
_NAMED_GROUP = {"displayName": "{{ name }}"}

UsualMap = Callable[[str], Mapping[str, Any] | None]


class JobMapping:
    def __init__(self, config: Config, name: str, offered: Mapping[str, str], usual_map: UsualMap) -> None:
        """`offered` has the source's kinds, each with its key setting. Raises ConfigError."""
        self._document = config.document
        self._name = name
        self.settings = settings = config.file.jobs[name]
        self.group_attribute = settings.groups.from_attribute if settings.groups else None
        self._offered = {**offered, GROUPS: self.group_attribute} if self.group_attribute else offered
        self.source_has_groups = GROUPS in offered
        self._joined = [field_name(join.source) for join in settings.join]
        has_groups = GROUPS in self._offered
        if settings.groups and settings.groups.rules and not has_groups:
            # They have no key that could be reconfigured.
            self._offered = {**offered, GROUPS: ""}
        self._user_compiler = Compiler(self._joined, has_groups, settings.tables, settings.date_order)
        self._other_compiler = Compiler((), False, settings.tables, settings.date_order)

        self.mappers = {kind: self._mapper(kind, usual_map) for kind in settings.kinds}
        self.kinds = {kind: self._kind(mapper) for kind, mapper in self.mappers.items()}
        self.keys = {kind: self._offered[kind] for kind in self.kinds}
        self.group_values = self._group_expression(self.group_attribute) if self.group_attribute else None
        """Gives the values from which a user's groups are made."""
        self.has_managers = USERS in self.kinds and MANAGER in self.kinds[USERS].paths
        self.rules = self._rules(Compiler(self._joined, has_groups, settings.tables, settings.date_order, True))
        """The expressions of the groups by rule, by their names."""
        self.manager_field = field_name(settings.users.manager_by or "") if settings.users else ""
        more = [*self.rules.values(), *([self.group_values] if self.group_values else [])]
        self.user_names = self.names_read(USERS).union(*(one.names for one in more), filter(None, [self.manager_field]))
        """Every field of a user that the job reads."""
        self.joins = [Join(join, self.user_names) for join in settings.join]
        self.reads_groups = GROUP_NAMES in self.user_names
        """Whether an expression asks which groups a user is in."""

    def names_read(self, kind: str) -> frozenset[str]:
        return self.mappers[kind].names if kind in self.mappers else frozenset()

    @property
    def fields(self) -> dict[str, frozenset[str]]:
        """The kinds to read from the source, in order, each with the fields that the job uses."""
        needs_groups = self.reads_groups or GROUPS in self.kinds
        names = {}
        if USERS in self.kinds or (needs_groups and USERS in self._offered):
            names[USERS] = self.user_names.union(*(join.own_names for join in self.joins))
        if needs_groups and self.source_has_groups and not self.group_attribute:
            names[GROUPS] = self.names_read(GROUPS)
        names |= {kind: self.names_read(kind) for kind in self.settings.resources}
        # A name with a dot is one that syncd adds, or a joined source's.
        return {kind: frozenset(name for name in some if "." not in name) for kind, some in names.items()}

    @property
    def can_stream(self) -> bool:
        """Whether each user can be mapped as soon as it is read."""
        depends_on_others = self.reads_groups or self.has_managers or self.group_attribute or self.rules
        users = self.settings.users
        return users is not None and not (depends_on_others or users.grants or users.primary)

    @property
    def can_be_narrowed(self) -> bool:
        """Of a joined source nothing is known, and the other settings here go by all the users."""
        users, by_everyone = self.settings.users, self.joins or self.group_attribute or self.rules
        return users is not None and not (by_everyone or users.unique_name or self.settings.relinks(USERS))

    def place(self, kind: str, *setting: str | int) -> str:
        """Where in the config a kind's setting stands."""
        location = ("jobs", self._name, *(() if kind in _TYPES else ("resources",)), kind, *setting)
        return f"{self._document.place(*location)}: {'.'.join(map(str, location))}"

    def place_of_attribute(self, kind: str, path: str) -> str:
        for setting in ("also_map", "map"):
            for text in getattr(self.settings.kinds[kind], setting) or ():
                if f"{path}.".startswith(f"{parse_path(text)}."):
                    return self.place(kind, setting, text)
        return self.place(kind)

    def _mapper(self, kind: str, usual_map: UsualMap) -> Mapper:
        settings = self.settings.kinds[kind]
        if kind not in self._offered:
            raise ConfigError(
                f"{self.place(kind)}: the source '{self.settings.source}' has no {kind}. Add them to it. "
                + suggest(kind, self._offered)
            )
        usual = {} if settings.map else self._usual(kind, usual_map)
        compiler = self._user_compiler if kind == USERS else self._other_compiler
        return Mapper(kind, settings, usual, compiler, partial(self.place, kind))

    def _usual(self, kind: str, usual_map: UsualMap) -> Mapping[str, Any]:
        if kind == GROUPS and (self.group_attribute or not self.source_has_groups):
            return _NAMED_GROUP
        if usual := usual_map(kind):
            return usual
        if kind == GROUPS:
            return _NAMED_GROUP
        raise ConfigError(f"{self.place(kind)}: this source needs a `map`. `syncd init FILE` proposes one.")

    def _kind(self, mapper: Mapper) -> Kind:
        settings = self.settings.kinds[mapper.kind]
        type_ = settings.type if isinstance(settings, ResourceSettings) else _TYPES[mapper.kind]
        return Kind(type_, mapper.paths, mapper.match, mapper.name_path, tuple(sorted(mapper.sensitive)))

    def _group_expression(self, text: str) -> Expression:
        steps = ".".join(["all", *map(field_name, text.split("."))])
        compiler = Compiler(self._joined, self.source_has_groups, self.settings.tables, self.settings.date_order)
        try:
            expression = compiler.value([text if "{{" in text else f"{{{{ {steps} }}}}"], Purpose.ACCESS)
            if GROUP_NAMES in expression.names:
                raise ValueError(
                    "it cannot read `groups`, since its own groups take the place of the source's. To choose among "
                    "those, use the groups' `where`. To add to them, use `rules`."
                )
        except ValueError as error:
            raise ConfigError(f"{self.place(GROUPS, 'from_attribute')}: {error}") from None
        return expression

    def _rules(self, compiler: Compiler) -> dict[str, Expression]:
        rules = {}
        for name, text in self.settings.groups.rules.items() if self.settings.groups else ():
            try:
                rules[name] = compiler.condition(text)
                if REPORTS in rules[name].names and not self.has_managers:
                    raise ValueError(
                        "`direct_reports` needs to know each user's manager. Map `enterprise:manager` of the users."
                    )
            except ValueError as error:
                raise ConfigError(f"{self.place(GROUPS, 'rules', name)}: {error}") from None
        outlines = [*(self.mappers[USERS].outlines.values() if rules else ()), *(one.outline for one in rules.values())]
        asked = {name.casefold() for outline in outlines for name in outline.asked_groups}
        for name in (name for name in rules if name.casefold() in asked):
            raise ConfigError(
                f"{self.place(GROUPS, 'rules', name)}: an expression looks for this group in `groups`, but that "
                "list has only the source's groups. Copy the rule's condition into that expression."
            )
        return rules
