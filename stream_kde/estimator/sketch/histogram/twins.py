"""Compiled twins of inner loops.

A function that is `twinned` is the definition. Where the folder `c` has been compiled, a twin of the same name runs in
its place and gives the same bits, so workers with and without a compiler store the same state and publish the same
snapshots. `python -m benchmarks compiled` shows what each twin gains.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from stream_kde.compiled import load

compiled = load("stream_kde.estimator.sketch.histogram._loops")

Function = TypeVar("Function", bound=Callable[..., Any])


def twinned(function: Function) -> Function:
    """Run the compiled twin instead, if there is one. Every argument must be given, by position."""
    name = function.__name__

    @wraps(function)
    def either(*arguments: Any) -> Any:
        return getattr(compiled, name, function)(*arguments)

    return cast(Function, either)
