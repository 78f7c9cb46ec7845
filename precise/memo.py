"""A cache for functions of a packing, which `inspect` and sweeps call many times."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

from precise.packing import Packing, check_packing

MAX_DISKS = 1000  # The cache does not keep a larger packing alive.

Function = TypeVar("Function", bound=Callable[..., Any])


def remembered(function: Function) -> Function:
    """Cache a function of a packing. It must give no notice, and its result must be immutable."""

    @lru_cache(maxsize=32)
    def cached(packing: Packing, _source: str | None, *others: Any, **named: Any) -> Any:
        return function(packing, *others, **named)

    @wraps(function)
    def call(packing: Packing, *others: Any, **named: Any) -> Any:
        check_packing(packing)
        if packing.disks <= MAX_DISKS:
            return cached(packing, packing.source, *others, **named)  # Equality ignores the source.
        # A large packing holds its own results, as with `cached_property`.
        results = vars(packing).setdefault("_results", {})
        key = function.__module__, function.__qualname__, others, tuple(named.items())
        if key not in results:
            results[key] = function(packing, *others, **named)
        return results[key]

    return cast(Function, call)
