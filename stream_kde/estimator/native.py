"""The optional compiled module, which is built from the folder `c` where the installation finds a compiler.

A function marked `@twinned` is the definition. Its twin in C has the same name, less a leading underscore.
A twin that shapes the stored state gives the same bits; any other may differ by rounding.
"""

import importlib
from collections.abc import Callable
from functools import wraps
from types import ModuleType
from typing import Any, TypeVar, cast

try:
    compiled: ModuleType | None = importlib.import_module("stream_kde.estimator._native")
except ImportError:
    compiled = None

Function = TypeVar("Function", bound=Callable[..., Any])


def twinned(function: Function) -> Function:
    """Run the compiled twin instead, if there is one. Every argument must be given, by position."""
    if compiled is None:
        return function
    twin = getattr(compiled, function.__name__.lstrip("_"))

    @wraps(function)
    def either(*arguments: Any) -> Any:
        return function(*arguments) if compiled is None else twin(*arguments)

    return cast(Function, either)
