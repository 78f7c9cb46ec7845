"""Tell whether a packing and a user's own rule are still those that made the stored runs.

A pickle cannot: it changes with line numbers, and names an imported function without its code.
"""

import hashlib
import json
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from precise import InputError, Packing
from precise.decimals import arithmetic
from precise.units import own_radius

_LIBRARIES = {*sys.stdlib_module_names, "bigboro_jax", "jax", "jaxlib", "mpmath", "numpy", "scipy"}
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:20]


def packing_digest(packing: Packing) -> str:
    # Older sweep folders hold runs at the radius 1 − ε in the file's units. The unit of length
    # enters the digest, so that such runs are never mixed with runs in units of the radius.
    units = [unit] if (unit := own_radius(packing)) != 1 else []
    shape: tuple[Any, ...]
    with arithmetic():
        if packing.equal_disks_in_square:
            shape, label = (packing.length, packing.radius), []
        else:  # Without the label, more disks in a square could give the same list of numbers.
            shape, label = (*chain(*packing.box), *packing.radii), ["box and radii"]
        numbers = (*shape, *chain(*packing.positions), *units)
        return digest([*label, *(str(number.normalize()) for number in numbers)])


def _from_library(module: Any) -> bool:
    return isinstance(module, str) and module.partition(".")[0] in _LIBRARIES


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _parts(value: Any, names: list[str]) -> Any:
    """Return what `value` is made of. `names` are those that the function using it mentions."""
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, ModuleType):
        if _from_library(value.__name__):
            return value.__name__
        return {name: vars(value)[name] for name in names if name in vars(value)}
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, property):
        return value.fget
    if hasattr(value, "__name__") and _from_library(getattr(value, "__module__", None)):
        return value.__name__
    if isinstance(value, np.ufunc) and value is getattr(np, name := value.__name__, None):
        return name  # Early releases of NumPy 2 give these no `__module__`.
    if isinstance(value, FunctionType) and not _from_library(value.__globals__.get("__name__")):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = {name: value.__globals__[name] for name in names if name in value.__globals__}
        return value.__code__, value.__defaults__, value.__kwdefaults__, cells, used
    if isinstance(value, type):
        own = {k: v for k, v in vars(value).items() if not k.startswith(("__", "_abc_"))}
        return value.__bases__, own, vars(value).get("__call__")
    if hasattr(value, "__wrapped__"):
        return value.__wrapped__
    if hasattr(value, "__array__"):
        return str(np.asarray(value).dtype), np.asarray(value).tolist()
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return reduced
    # A container, such as a deque, hands over its items as iterators.
    return *reduced[:3], *(list(items) for items in reduced[3:5] if items)


def _describe(value: Any, names: list[str], above: tuple[int, ...]) -> Any:
    if isinstance(value, _PLAIN):
        return repr(value)
    if id(value) in above:
        return above.index(id(value))
    if isinstance(value, FunctionType):
        names = list(_names(value.__code__))
    inner = partial(_describe, names=names, above=(*above, id(value)))
    if isinstance(value, Mapping):
        return [[inner(key), inner(item)] for key, item in value.items()]
    if isinstance(value, set | frozenset):
        return sorted(digest(inner(item)) for item in value)
    if type(value) in (tuple, list):
        return [inner(item) for item in value]
    return inner(_parts(value, names))


def fingerprint(name: str, *functions: Any) -> str:
    """Return a digest of the functions' code, and of the constants and user code they use."""
    with suppress(TypeError, ValueError, RecursionError):
        return digest(_describe(functions, [], ()))
    raise InputError(
        f"{name} refers to an object that cannot be recorded, so a resumed sweep could not tell "
        "whether it changed. Let it use only functions, numbers and arrays."
    )
