"""Where an expression takes a cell for true or false. To Jinja, any text is true, and so is `False`."""

from collections.abc import Iterator
from enum import Enum, auto
from typing import Any

from jinja2 import nodes

from syncd.mapping.filters import FALSE_WORDS, NO_WORDS
from syncd.mapping.outlines import Variables

_STEPS_THAT_KEEP_THE_WORD = frozenset(
    "lower upper title capitalize casefold trim strip string ascii replace default d lookup".split()  # noqa: SIM905
)


class Purpose(Enum):
    VALUE = auto()
    ACCESS = auto()
    """A value that gives access, such as `active` or a role."""
    CONDITION = auto()


def as_truth(value: Any, field: str = "", doubts: bool = False) -> Any:
    """`NO` may be Norway, and `N` an initial. With `doubts`, such a word raises ValueError."""
    word = value.strip().casefold() if isinstance(value, str) else ""
    if word in FALSE_WORDS:
        return False
    if doubts and word in NO_WORDS:
        raise ValueError(
            f"{field} is '{value}', which may mean no, or only that it is filled in. Say which, with "
            f"`{field} | bool(empty=false)` or `{field} != ''`"
        )
    return value


def _unless_contradicted(value: Any, other: Any, field: str) -> Any:
    """For `value or other`, which may mean "either", or "the first that is filled in"."""
    if _says_no(value) and other and not _says_no(other):
        raise ValueError(
            f"{field} is '{value}', and the field after `or` is '{other}'. Write `{field} | bool(empty=false) or …` "
            f"if either will do, or `{field} | default(…, true)` for the first that is filled in"
        )
    return value


def _says_no(value: Any) -> bool:
    return isinstance(value, str) and value.strip().casefold() in NO_WORDS


# No expression can spell these names.
_AS_TRUTH, _UNLESS_CONTRADICTED = "as truth", "unless contradicted"
TRUTH_FILTERS = {_AS_TRUTH: as_truth, _UNLESS_CONTRADICTED: _unless_contradicted}


def read_cells_as_truths(tree: nodes.Template, variables: Variables, purpose: Purpose) -> None:
    """Changes the tree. Raises ValueError for a condition that would be true whatever the record says."""
    tested = [(node, "test") for node in tree.find_all((nodes.If, nodes.CondExpr))]
    tested += [(node, "node") for node in tree.find_all(nodes.Not)]
    tested += [(node, "left") for node in tree.find_all(nodes.And)]
    for node, part in tested:
        others = {name.name for branch in _branches(node) for name in _names(branch)}
        # `initial if initial` only asks whether there is one.
        also_values = {variables[name][0] for name in others if name in variables}
        setattr(node, part, _tested(getattr(node, part), variables, purpose, also_values))
    if purpose is Purpose.CONDITION:
        _read_results_as_truths(tree, variables)
    elif purpose is Purpose.ACCESS:
        for either in list(tree.find_all(nodes.Or)):
            _settle_or(either, variables)


def _read_results_as_truths(tree: nodes.Template, variables: Variables) -> None:
    for output in tree.find_all(nodes.Output):
        parts = [part for part in output.nodes if not isinstance(part, nodes.TemplateData) or part.data.strip()]
        if len(parts) == 1:
            output.nodes = [_tested(parts[0], variables, Purpose.CONDITION, set())]
        elif output in tree.body and not all(_field_of(part, variables) for part in parts):
            raise ValueError(
                "everything outside the {{ }} is plain text, so the condition would be true for every record. Write "
                "it as one expression with no braces, as in `status == 'active' and title != ''`"
            )


def _settle_or(either: nodes.Or, variables: Variables) -> None:
    first = either.left.right if isinstance(either.left, nodes.Or) else either.left
    if not (field := _field_of(first, variables)):
        return
    if _field_of(either.right, variables):
        either.left = _filtered(either.left, _UNLESS_CONTRADICTED, either.right, nodes.Const(field))
    elif not isinstance(either.right, nodes.Const):
        either.left = _tested(either.left, variables, Purpose.ACCESS, set())


def _branches(node: nodes.Node) -> Iterator[nodes.Node]:
    return node.iter_child_nodes(exclude=("test",)) if isinstance(node, nodes.If | nodes.CondExpr) else iter(())


def _names(node: nodes.Node) -> Iterator[nodes.Name]:
    return iter([node]) if isinstance(node, nodes.Name) else node.find_all(nodes.Name)


def _tested(node: nodes.Expr, variables: Variables, purpose: Purpose, also_values: set[str]) -> nodes.Expr:
    if isinstance(node, nodes.And | nodes.Or):
        node.left, node.right = (_tested(side, variables, purpose, also_values) for side in (node.left, node.right))
        return node
    if isinstance(node, nodes.CondExpr):
        node.expr1 = _tested(node.expr1, variables, purpose, also_values)
        node.expr2 = node.expr2 and _tested(node.expr2, variables, purpose, also_values)
    if isinstance(node, nodes.Const | nodes.TemplateData) and _says_no(getattr(node, node.fields[0])):
        return nodes.Const(False, lineno=node.lineno)
    if not (field := _field_of(node, variables)):
        return node
    doubts = purpose is not Purpose.VALUE and field not in also_values
    return _filtered(node, _AS_TRUTH, nodes.Const(field), nodes.Const(doubts))


def _field_of(node: nodes.Node | None, variables: Variables) -> str:
    """The field whose word an expression gives, if it does no more than that."""
    match node:
        case nodes.Filter(name=step, node=inner) | nodes.Call(node=nodes.Getattr(attr=step, node=inner)):
            return _field_of(inner, variables) if step in _STEPS_THAT_KEEP_THE_WORD else ""
        case nodes.Name(name=name) if name in variables:
            return variables[name][0]
    return ""


def _filtered(node: nodes.Expr, name: str, *arguments: nodes.Expr) -> nodes.Filter:
    return nodes.Filter(node, name, list(arguments), [], None, None, lineno=node.lineno)
