"""Jinja's sandbox, with every step on a meter. One step cannot be interrupted, so a huge one is refused beforehand."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import wraps
from typing import Any

from jinja2 import nodes
from jinja2.runtime import Context
from jinja2.sandbox import ImmutableSandboxedEnvironment, SandboxedFormatter
from jinja2.tests import test_in

from syncd.mapping.meter import Meter, size_of

_MOST_BITS = 100_000
# The filters and methods whose result is as large as an argument says, and those that repeat an argument.
_PADDING = frozenset({"center", "ljust", "rjust", "zfill", "to_bytes"})
_INDENTING = frozenset({"indent", "expandtabs", "tojson"})
_REPEATING = _INDENTING | {"replace", "join", "wordwrap", "translate", "urlize"}
_COUNTING = frozenset({"batch", "slice", "round"})
_MOST_COUNTED = 100_000
_FORMATTING = frozenset({"format", "format_map"})
_PERCENT_FIELD = re.compile(r"%(?:\([^)%]*\))?[-+ #]*([\d.*]*)(.?)")
# No expression can spell these names.
_EACH, _CHARGE = "each in time", "within bounds"


class Sandbox(ImmutableSandboxedEnvironment):
    intercepted_binops = frozenset({"*", "**", "%"})

    def __init__(self, meter: Meter, filters: Mapping[str, Any]) -> None:
        super().__init__(finalize=lambda value: "" if value is None else meter.charge(value))
        self._meter = meter
        self.globals.clear()
        # A value that differs each time would be a write in every run.
        del self.filters["random"]
        plain: dict[str, Any] = {**self.filters, **filters}
        self.filters = {name: self._metered(name, one) for name, one in plain.items()}
        self.filters |= {_EACH: meter.each, _CHARGE: meter.charge}
        self.tests["in"] = self._metered("in", test_in)

    def with_metered_statements(self, tree: nodes.Template) -> nodes.Template:
        for loop in list(tree.find_all(nodes.For)):
            loop.iter = _through(_EACH, loop.iter)
        for assignment in list(tree.find_all(nodes.Assign)):
            assignment.node = _through(_CHARGE, assignment.node)
        for scope in list(tree.find_all(nodes.With)):
            scope.values = [_through(_CHARGE, value) for value in scope.values]
        return tree

    def _metered(self, name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        charge = self._meter.charge
        if name not in _PADDING | _REPEATING | _COUNTING | _FORMATTING:
            return wraps(function)(lambda *args, **options: charge(function(*args, **options)))
        # Jinja gives some filters its context first.
        at = int(hasattr(function, "jinja_pass_arg"))

        @wraps(function)
        def growing(*args: Any, **options: Any) -> Any:
            value = list(args[at]) if isinstance(args[at], Iterator) else args[at]
            self._meter.expect(_largest_result(name, value, [*args[at + 1 :], *options.values()]))
            return charge(function(*args[:at], value, *args[at + 1 :], **options))

        return growing

    def call(self, context: Context, method: Any, /, *args: Any, **options: Any) -> Any:
        bound = getattr(method, "__wrapped__", method)
        args = tuple(list(one) if isinstance(one, Iterator) else one for one in args)
        name, owner = getattr(bound, "__name__", ""), getattr(bound, "__self__", None)
        if name in _FORMATTING and isinstance(owner, str):
            _Rehearsal(self, self._meter).vformat(owner, args, args[0] if name == "format_map" and args else options)
        else:
            self._meter.expect(_largest_result(name, owner, [*args, *options.values()]))
        return self._meter.charge(super().call(context, method, *args, **options))

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        if isinstance(left, int) and isinstance(right, int):
            bits = (left.bit_length() - 1) * right if operator == "**" else left.bit_length() + right.bit_length()
            if bits > _MOST_BITS:
                raise ValueError("the expression would make a number that is far too large. Check its numbers")
        elif operator == "*" and (isinstance(left, int) or isinstance(right, int)):
            self._meter.expect(_weight(left) * _weight(right))
        elif operator == "%":
            self._meter.expect(_largest_result("format", left, right if isinstance(right, tuple) else [right]))
        return self._meter.charge(super().call_binop(context, operator, left, right))


class _Rehearsal(SandboxedFormatter):
    """Goes through `'{}'.format(...)`, since a width may come from an argument."""

    def __init__(self, sandbox: Sandbox, meter: Meter) -> None:
        super().__init__(sandbox)
        self._meter = meter

    def format_field(self, value: Any, format_spec: str) -> Any:
        self._meter.expect(_sum_of_numbers(format_spec) + size_of(value))
        return self._meter.charge(super().format_field(value, format_spec))


def _through(name: str, node: nodes.Node) -> nodes.Filter:
    return nodes.Filter(node, name, [], [], None, None, lineno=node.lineno)


def _weight(value: Any) -> int:
    return abs(value) if isinstance(value, int) else size_of(value)


def _length(value: Any) -> int:
    return value.bit_length() if isinstance(value, int) else size_of(value)


def _largest_result(name: str, value: Any, arguments: Sequence[Any]) -> float:
    if name in _FORMATTING and isinstance(value, str):
        return _percent_widths(value, arguments)
    if name == "wordwrap" and size_of(value) > _MOST_COUNTED:
        # Its time grows with the square of a word's length.
        return float("inf")
    if name in _REPEATING:
        times = len(value) if name == "join" and isinstance(value, list | tuple) else size_of(value)
        return times * max(map(_weight if name in _INDENTING else _length, arguments), default=0)
    number = max((abs(one) for one in arguments if isinstance(one, int)), default=0)
    if name in _COUNTING and number > _MOST_COUNTED:
        return float("inf")
    return number if name in _PADDING else 0


def _percent_widths(template: str, arguments: Sequence[Any]) -> int:
    """With `*`, a width comes from an argument."""
    size, unused, given = 0, iter(arguments), size_of(arguments)
    for widths, conversion in _PERCENT_FIELD.findall(template):
        size += _sum_of_numbers(widths) + given + sum(_weight(next(unused, 0)) for _ in range(widths.count("*")))
        if conversion != "%":
            next(unused, None)
    return size


def _sum_of_numbers(text: str) -> int:
    return sum(int(digits[:12]) for digits in re.findall(r"[1-9]\d*", text))
