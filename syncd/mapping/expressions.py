"""Compiles the config's Jinja expressions into functions of a record's fields."""

import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from typing import Any

from jinja2 import TemplateSyntaxError, Undefined, nodes
from jinja2.exceptions import SecurityError
from jinja2.visitor import NodeTransformer

from syncd.core.errors import suggest
from syncd.core.records import Unreadable, field_name
from syncd.mapping.codes import refusing_damaged_codes
from syncd.mapping.dates import NoDate
from syncd.mapping.filters import job_filters
from syncd.mapping.meter import Meter
from syncd.mapping.outlines import Outline, Variables, outline_of
from syncd.mapping.patterns import Patterns, compiled
from syncd.mapping.sandbox import Sandbox
from syncd.mapping.truths import TRUTH_FILTERS, Purpose, as_truth, read_cells_as_truths

Fields = Mapping[str, Sequence[Any]]
Truth = Callable[[Fields], bool | None]
_Refuse = Callable[[str, Unreadable], None]

# Fields that syncd adds to a record. No source's field name has a dot.
TODAY = ".today"
GROUP_NAMES = ".groups"
REPORTS = ".reports"
JOIN_FAULT = ".join fault"

_DATE_ATTRIBUTES = ("year", "month", "day")
_REGEX_FILTERS = ("regex_replace", "regex_search")
_QUICK_FILTERS: dict[str, Callable[[str], str]] = {"lower": str.lower, "upper": str.upper, "trim": str.strip}


@dataclass(frozen=True)
class Expression:
    evaluate: Callable[[Fields], Any]
    """Gives JSON values, with None for an empty one."""
    names: frozenset[str]
    """The fields that it reads. A joined source's are `source.field`."""
    outline: Outline = field(default_factory=Outline)
    by_parts: Truth | None = None
    """For one made with `and`, `or` and `not`: its truth as far as the parts that can be worked out settle it."""

    def lacks_partner(self, fields: Fields) -> bool:
        """Whether it reads a joined source in which this record's partner cannot be told."""
        return JOIN_FAULT in fields and any(name.find(".") > 0 for name in self.names)

    def truth(self, fields: Fields) -> bool | None:
        """None where the record does not say for certain."""
        with suppress(Exception):
            if not self.lacks_partner(fields) and (value := self.evaluate(fields)) is not None:
                return bool(as_truth(value))
        return self.by_parts(fields) if self.by_parts else None


class Compiler:
    def __init__(
        self,
        joined: Collection[str] = (),
        has_groups: bool = False,
        tables: Mapping[str, Mapping[str, Any]] | None = None,
        date_order: str | None = None,
        has_reports: bool = False,
    ) -> None:
        self.has_reports = has_reports
        self.joined = joined
        self.has_groups = has_groups
        self.tables = tables or {}
        self._meter = Meter()
        self.jinja = Sandbox(self._meter, job_filters(self.tables, date_order, Patterns(self._meter)) | TRUTH_FILTERS)

    def condition(self, text: str) -> Expression:
        whole = self.template(text if "{{" in text else f"{{{{ {text} }}}}", Purpose.CONDITION)
        # A template with a statement gives its result as text.
        return replace(whole, evaluate=lambda fields: as_truth(whole.evaluate(fields))) if "{%" in text else whole

    def value(self, given: Any, purpose: Purpose = Purpose.VALUE) -> Expression:
        """Compiles a mapping's value: a template, a constant, or a list or object of those."""
        if isinstance(given, str):
            return self.template(given, purpose)
        if isinstance(given, list):
            items = [self.value(item, purpose) for item in given]
            return _combined(items, lambda fields: _flat(item.evaluate(fields) for item in items))
        if isinstance(given, dict):
            parts = {name: self.value(part, purpose) for name, part in given.items()}
            return _combined(parts.values(), lambda fields: _object(parts, fields))
        return Expression(lambda fields: given, frozenset())

    def template(self, text: str, purpose: Purpose) -> Expression:
        """Raises ValueError for a template that cannot work."""
        try:
            names = _Names(self)
            tree = self.jinja.parse(unicodedata.normalize("NFC", text.strip()))
            names.bound = {node.name for node in tree.find_all(nodes.Name) if node.ctx != "load"} | {"loop"}
            tree = names.visit(tree)
            read_cells_as_truths(tree, names.variables, purpose)
            return self._expression(tree, names.variables, text)
        except TemplateSyntaxError as error:
            mend = (
                "Compare with ==, and put text in quotes" if "got '='" in str(error) else "Check the braces and quotes"
            )
            raise ValueError(f"{str(error.message).rstrip('.')}. {mend}.") from None

    def _expression(self, tree: nodes.Template, variables: Variables, text: str) -> Expression:
        used = {node.name: variables[node.name] for node in tree.find_all(nodes.Name) if node.name in variables}
        names, outline = frozenset(name for name, _ in used.values()), outline_of(tree, used, GROUP_NAMES, self.tables)
        by_parts = None
        match tree.body:
            case [nodes.Output(nodes=[nodes.And() | nodes.Or() | nodes.Not() as logic])]:
                trees = [
                    nodes.Template([nodes.Output([part], lineno=1)], lineno=1) for part in logic.iter_child_nodes()
                ]
                by_parts = _three_valued(logic, [self._expression(part, used, text) for part in trees])
        evaluate = self._function(tree, used, partial(self._refuse_unless_expected, text))
        if outline.codes:
            evaluate = refusing_damaged_codes(outline, evaluate)
        return Expression(evaluate, names, outline, by_parts)

    def _refuse_unless_expected(self, text: str, name: str, value: Unreadable) -> None:
        """An expression that spells out an error, or looks it up in a table, says what that error means."""
        rows = (row for table, rows in self.tables.items() if table in text for row in rows)
        if value not in text and value.casefold() not in map(str.casefold, rows):
            raise ValueError(value.complaint(name))

    def _function(self, tree: nodes.Template, variables: Variables, refuse: _Refuse) -> Callable[[Fields], Any]:
        match tree.body:
            case [nodes.Output(nodes=[nodes.TemplateData(data=constant)])]:
                return lambda fields: constant
            case [nodes.Output(nodes=[single])]:
                if quick := _quick(single, variables, refuse):
                    return quick
                # Assigned rather than printed, the result keeps its type.
                tree = nodes.Template([nodes.Assign(nodes.Name("result", "store"), single, lineno=1)], lineno=1)
                keeps_type = True
            case _:
                tree, keeps_type = self.jinja.with_metered_statements(tree), False
        restart_meter = self._meter.restart
        # Jinja works constants out as it compiles.
        restart_meter()
        template = self.jinja.from_string(tree)

        def evaluate(fields: Fields) -> Any:
            given = {}
            for variable, (name, many) in variables.items():
                found = fields.get(name)
                if many:
                    given[variable] = [] if found is None else found
                else:
                    given[variable] = found[0] if found else ""
                for value in found if name != GROUP_NAMES and found else ():
                    if isinstance(value, Unreadable):
                        refuse(name, value)
            restart_meter()
            context = template.new_context(given, shared=True)
            text = "".join(template.root_render_func(context))
            return _json_value(context.vars["result"]) if keeps_type else text.strip() or None

        return evaluate


def _three_valued(logic: nodes.Node, parts: Sequence[Expression]) -> Truth:
    """One false part settles an `and`, and one true part an `or`, whatever the other is."""

    def truth(fields: Fields) -> bool | None:
        truths = [part.truth(fields) for part in parts]
        if isinstance(logic, nodes.Not):
            return None if truths[0] is None else not truths[0]
        deciding = isinstance(logic, nodes.Or)
        if deciding in truths:
            return deciding
        return None if None in truths else not deciding

    return truth


def _quick(node: nodes.Node, variables: Variables, refuse: _Refuse) -> Callable[[Fields], Any] | None:
    """`{{ name }}` and `{{ name | lower }}` are most of all mappings, and need no template engine."""
    change = None
    if isinstance(node, nodes.Filter) and node.name in _QUICK_FILTERS and not node.args and node.node:
        change, node = _QUICK_FILTERS[node.name], node.node
    if not isinstance(node, nodes.Name) or variables[node.name][1]:
        return None
    name = variables[node.name][0]

    def look_up(fields: Fields) -> Any:
        found = fields.get(name)
        if not found:
            return None
        if isinstance(found[0], Unreadable):
            refuse(name, found[0])
        value = change(str(found[0])) if change else found[0]
        return (value.strip() or None) if type(value) is str else _json_value(value)

    return look_up


class _Names(NodeTransformer):
    """Swaps each reference to a field for a variable of its own, and checks filters' constant arguments."""

    def __init__(self, compiler: Compiler) -> None:
        self.compiler = compiler
        self.bound: set[str] = set()
        self.variables: dict[str, tuple[str, bool]] = {}

    def visit_Name(self, node: nodes.Node) -> nodes.Node:  # noqa: N802
        steps = _steps(node)
        if not steps or steps[0] in self.bound:
            return self.generic_visit(node)
        steps = [field_name(step) for step in steps]
        if steps[0] == "today" and steps[1:] and steps[-1] in _DATE_ATTRIBUTES:
            return self.generic_visit(node)
        many = steps[0] == "all" and len(steps) > 1
        steps = steps[1:] if many else steps
        if steps[0] in self.compiler.joined and len(steps) > 1:
            name = f"{steps[0]}.{'_'.join(steps[1:])}"
        elif steps == ["today"] and not many:
            name = TODAY
        elif steps == ["direct_reports"] and not many and self.compiler.has_reports:
            name = REPORTS
        elif steps == ["groups"] and not many and self.compiler.has_groups:
            name, many = GROUP_NAMES, True
        else:
            name = "_".join(steps)
        variable = f"field_{len(self.variables)}"
        self.variables[variable] = (name, many)
        return nodes.Name(variable, "load", lineno=node.lineno)

    visit_Getattr = visit_Getitem = visit_Name  # noqa: N815

    def visit_Call(self, node: nodes.Call) -> nodes.Node:  # noqa: N802
        if not isinstance(node.node, nodes.Getattr):
            raise ValueError("expressions cannot call functions. Use a filter, as in {{ email | lower }}.")
        # In `email.split('@')` the last step is a method, not part of the field's name.
        method, node.node = node.node, node.node.node
        self.generic_visit(node)
        method.node, node.node = node.node, method
        return node

    def visit_Filter(self, node: nodes.Filter) -> nodes.Node:  # noqa: N802
        filters, tables = self.compiler.jinja.filters, self.compiler.tables
        first = node.args[0].value if node.args and isinstance(node.args[0], nodes.Const) else None
        if node.name not in filters:
            raise ValueError(f"there is no filter '{node.name}'. {suggest(node.name, filters)}")
        if node.name == "lookup" and first is not None and first not in tables:
            raise ValueError(f"the job's `tables` has no '{first}'. {suggest(str(first), tables)}")
        if node.name == "date" and first not in (None, "dmy", "mdy"):
            raise ValueError("`date` takes 'dmy', 'mdy' or nothing.")
        if node.name in _REGEX_FILTERS and first is not None:
            compiled(str(first))
        return self.generic_visit(node)


def _steps(node: nodes.Node) -> list[str]:
    """`a.b["c"]` as [a, b, c]; empty for anything that is not such a chain."""
    match node:
        case nodes.Name(name=name):
            return [name]
        case nodes.Getattr(node=inner, attr=step) | nodes.Getitem(node=inner, arg=nodes.Const(value=str(step))):
            before = _steps(inner)
            return [*before, step] if before else []
    return []


def _combined(parts: Collection[Expression], evaluate: Callable[[Fields], Any]) -> Expression:
    names = frozenset().union(*(part.names for part in parts))
    return Expression(evaluate, names, Outline.of_all(part.outline for part in parts))


def _flat(items: Iterable[Any]) -> list[Any] | None:
    flat = [one for item in items for one in (item if isinstance(item, list) else [item]) if one is not None]
    return flat or None


def _object(parts: Mapping[str, Expression], fields: Fields) -> dict[str, Any] | None:
    """An object whose every template is empty is empty, whatever constants it has."""
    values = {name: value for name, part in parts.items() if (value := part.evaluate(fields)) is not None}
    variable = [name for name, part in parts.items() if part.names]
    return values if not variable or any(name in values for name in variable) else None


def _json_value(value: Any) -> Any:
    if isinstance(value, str):
        return str(value).strip() or None
    if isinstance(value, Undefined):
        if value._undefined_exception is SecurityError:
            value._fail_with_undefined_error()
        return None
    if value is None or isinstance(value, bool | int | float):
        return value
    if isinstance(value, date | NoDate):
        return str(value) or None
    if isinstance(value, Mapping):
        return {str(k): plain for k, item in value.items() if (plain := _json_value(item)) is not None} or None
    if isinstance(value, Iterable):
        return _flat(map(_json_value, value))
    raise ValueError("its result is not text, a number, a date or a list. Are the () of a method missing?")
