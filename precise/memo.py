"""A sweep asks the same of one packing at each of its points, so recent answers are kept."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

from precise.packing import Packing

MAX_DISKS = 1000  # Larger packings are not kept alive.

Function = TypeVar("Function", bound=Callable[..., Any])


def remembered(function: Function) -> Function:
    """For a function of a packing that gives no notice, and whose result is immutable."""

    @lru_cache(maxsize=32)
    def cached(packing: Packing, _source: str | None, *others: Any, **named: Any) -> Any:
        return function(packing, *others, **named)

    @wraps(function)
    def call(packing: Packing, *others: Any, **named: Any) -> Any:
        if packing.disks > MAX_DISKS:
            return function(packing, *others, **named)
        return cached(packing, packing.source, *others, **named)  # Equality ignores the source.

    return cast(Function, call)
