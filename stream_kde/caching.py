"""A cached property with no lock. Before Python 3.12 the standard one takes a lock, which a snapshot would feel."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Cached(Generic[Value]):
    def __init__(self, method: Callable[[Any], Value]) -> None:
        self._method, self._name = method, method.__name__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._name] = self._method(instance)
        return value
