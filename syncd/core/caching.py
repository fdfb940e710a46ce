"""Python 3.11's `cached_property` has one lock for a whole class, so a wait for one target would hold up all."""

import functools
from collections.abc import Callable
from threading import RLock
from typing import Any, Self, TypeVar, overload

Value = TypeVar("Value")


class cached_property(functools.cached_property[Value]):  # noqa: N801, TID251
    """Works out a value once for each object. Only the threads that ask the same object wait for that."""

    def __init__(self, func: Callable[[Any], Value]) -> None:
        super().__init__(func)
        # Not in the objects, which may be copied or compared.
        self._locks: dict[int, RLock] = {}

    @overload
    def __get__(self, instance: None, owner: type[Any] | None = None) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type[Any] | None = None) -> Value: ...
    def __get__(self, instance: object, owner: type[Any] | None = None) -> Any:
        if instance is None:
            return self
        known, name = vars(instance), str(self.attrname)
        with self._locks.setdefault(id(instance), RLock()):
            try:
                if name not in known:
                    known[name] = self.func(instance)
            finally:
                self._locks.pop(id(instance), None)
        return known[name]
