"""What an expression's own text says, before any record is read."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, fields

from jinja2 import nodes

Variables = Mapping[str, tuple[str, bool]]
"""For each variable of a compiled template: its field, and whether it stands for all of that field's values."""

_SAME_OR_NOT = ("eq", "ne", "in", "notin")
_CODE = re.compile(r"\d+(?:[.,]\d+)?")
_STEPS_THAT_KEEP_DIGITS = ("lower", "upper", "trim", "strip", "default", "ascii", "split", "string")
_STEPS_THAT_GIVE_TEXT = (*_STEPS_THAT_KEEP_DIGITS, "regex_replace", "regex_search")


@dataclass(frozen=True)
class Outline:
    first_values: frozenset[str] = frozenset()
    """The fields of which it takes one value."""
    asked_groups: frozenset[str] = frozenset()
    """The names in `'Staff' in groups`."""
    possible_groups: frozenset[str] = frozenset()
    """What it compares with, or looks up, if it goes through the whole of `groups`. Any may be a group's name."""
    computed_groups: frozenset[int] = frozenset()
    """The lines on which it asks for a group by a name that it works out."""
    non_texts: frozenset[tuple[str, str]] = frozenset()
    """Each field that it compares with a number or a boolean, and that constant."""
    codes: frozenset[tuple[str, str]] = frozenset()
    """Each field that it compares with, or looks up among, a text of digits, and that text."""
    comma_lists: frozenset[str] = frozenset()
    """The fields that it splits at commas."""

    @staticmethod
    def of_all(outlines: Iterable["Outline"]) -> "Outline":
        some = list(outlines)
        return Outline(*(frozenset().union(*(getattr(one, part.name) for one in some)) for part in fields(Outline)))


def outline_of(
    tree: nodes.Template, variables: Variables, groups_field: str, tables: Mapping[str, Iterable[str]]
) -> Outline:
    group_variables = {variable for variable, (name, _) in variables.items() if name == groups_field}
    asked, computed, non_texts, merely_asked, compared = set(), set(), set(), set(), list[object]()
    for left, operator, right in _comparisons(tree):
        if operator in ("in", "notin") and isinstance(right, nodes.Name) and right.name in group_variables:
            merely_asked.add(right.name)
            asked |= {str(value) for value in _constants(left)}
            computed |= set() if isinstance(left, nodes.Const) else {right.lineno}
            continue
        for side, other in ((left, right), (right, left)):
            if (variable := _text_variable(side)) not in variables or variable in group_variables:
                compared += _constants(other)
            elif not variables[variable][0].startswith("."):
                numbers = [value for value in _constants(other) if isinstance(value, int | float)]
                non_texts |= {(variables[variable][0], str(number).lower()) for number in numbers[:1]}
    for step in tree.find_all(nodes.Filter):
        match step:
            case nodes.Filter(name="select" | "reject", args=[_, nodes.Name(name=name)]) if name in group_variables:
                merely_asked.add(name)
                asked |= set(map(str, _constants(step.node)))
                computed |= set() if _constants(step.node) else {step.lineno}
            case nodes.Filter(name="select" | "reject"):
                compared += (value for argument in step.args[1:] for value in _constants(argument))
            case nodes.Filter(args=[first, *_]) if _text_variable(step.node) not in variables.keys() - group_variables:
                compared += _table_rows(first, tables) if step.name == "lookup" else ()
                compared += _words_of_pattern(first) if step.name == "regex_search" else ()
    for call in tree.find_all(nodes.Call):
        if isinstance(call.node, nodes.Getattr) and call.node.attr in ("count", "index") and call.args:
            compared += _constants(call.args[0])
    compared += (value for one in tree.find_all(nodes.Assign) for value in _constants(one.node))
    compared += (value for loop in tree.find_all(nodes.For) for value in _constants(loop.iter))
    return Outline(
        frozenset(name for name, many in variables.values() if not many),
        frozenset(asked),
        frozenset(value for value in compared if isinstance(value, str) and group_variables - merely_asked),
        frozenset(computed),
        frozenset(non_texts),
        frozenset(_codes(tree, variables, tables)),
        frozenset(_comma_lists(tree, variables)),
    )


def _codes(
    tree: nodes.Template, variables: Variables, tables: Mapping[str, Iterable[str]]
) -> Iterator[tuple[str, str]]:
    pairs: list[tuple[nodes.Node | None, Iterable[object]]] = []
    for left, _, right in _comparisons(tree):
        pairs += [(left, _constants(right)), (right, _constants(left))]
    lookups = (step for step in tree.find_all(nodes.Filter) if step.name == "lookup" and step.args)
    pairs += [(step.node, _table_rows(step.args[0], tables)) for step in lookups]
    conversions = (step for step in tree.find_all(nodes.Filter) if step.name in ("int", "float"))
    read_as_numbers = {_field_with_its_digits(step.node, variables) for step in conversions}
    for side, constants in pairs:
        if (name := _field_with_its_digits(side, variables)) and name not in read_as_numbers:
            yield from ((name, text) for text in constants if isinstance(text, str) and _CODE.fullmatch(text))


def _comma_lists(tree: nodes.Template, variables: Variables) -> Iterator[str]:
    for step in tree.find_all((nodes.Filter, nodes.Call)):
        match step:
            case nodes.Filter(name="split", args=args) | nodes.Call(node=nodes.Getattr(attr="split"), args=args):
                if args and _constants(args[0]) == [","]:
                    yield _field_with_its_digits(step, variables)


def _field_with_its_digits(node: nodes.Node | None, variables: Variables) -> str:
    name, _ = variables.get(_text_variable(node, _STEPS_THAT_KEEP_DIGITS), ("", False))
    return "" if name.startswith(".") else name


def _table_rows(table: nodes.Node, tables: Mapping[str, Iterable[str]]) -> Iterable[object]:
    if isinstance(table, nodes.Dict):
        return [value for pair in table.items for value in _constants(pair.key)]
    return [row for name in _constants(table) for row in tables.get(str(name), ())]


def _words_of_pattern(pattern: nodes.Node) -> Iterable[object]:
    return [word for text in _constants(pattern) for word in re.split(r"\\.|\(\?\w*[:)]|[()|^$]", str(text)) if word]


def _comparisons(tree: nodes.Node) -> Iterator[tuple[nodes.Node, str, nodes.Node]]:
    for comparison in tree.find_all(nodes.Compare):
        if (first := comparison.ops[0]).op in _SAME_OR_NOT:
            yield comparison.expr, first.op, first.expr
    for test in tree.find_all(nodes.Test):
        if test.name in _SAME_OR_NOT and test.args:
            yield test.node, test.name, test.args[0]


def _constants(node: nodes.Node | None) -> list[object]:
    items = node.items if isinstance(node, nodes.List | nodes.Tuple) else [node]
    return [item.value for item in items if isinstance(item, nodes.Const)]


def _text_variable(node: nodes.Node | None, steps: Collection[str] = _STEPS_THAT_GIVE_TEXT) -> str:
    match node:
        case nodes.Filter(name=name, node=inner) | nodes.Call(node=nodes.Getattr(attr=name, node=inner)):
            return _text_variable(inner, steps) if name in steps else ""
        case nodes.Name(name=name):
            return name
    return ""
