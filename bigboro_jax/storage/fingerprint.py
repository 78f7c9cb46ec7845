"""Tell whether a packing and a user's own rule are still those that made the stored runs.

A pickle cannot: it changes with line numbers, and names an imported function without its code.
"""

import dis
import hashlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from precise import InputError, Packing
from precise.decimals import arithmetic
from precise.units import own_radius

VERSION = 2  # of a function's fingerprint
Parts = Callable[[Any, list[str]], Any]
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


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _cells(function: FunctionType) -> list[Any]:
    cells = function.__closure__ or ()
    return [cell.cell_contents for cell in cells if cell != CellType()]  # Some are never filled.


def _is_users(value: Any) -> bool:
    return isinstance(value, FunctionType) and not _from_library(value.__globals__.get("__name__"))


def _parts_in_version_1(value: Any, names: list[str]) -> Any:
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
    if _is_users(value):
        return _function_parts(value, names)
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


def _function_parts(function: FunctionType, names: list[str]) -> tuple[Any, ...]:
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    return function.__code__, function.__defaults__, function.__kwdefaults__, _cells(function), used


def _parts(value: Any, names: list[str]) -> Any:
    """Add what version 1 overlooks: attributes, special methods, and what a library has wrapped."""
    module, name = getattr(value, "__module__", ""), getattr(value, "__name__", None)
    if isinstance(value, Packing):
        return packing_digest(value)
    if _is_users(value):
        steps = chain(*map(dis.get_instructions, _codes(value.__code__)))
        read = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        return _function_parts(value, read), vars(value)
    if isinstance(value, type) and not _from_library(module):
        special = {k: v for k, v in vars(value).items() if k.startswith("__") and _is_users(v)}
        return _parts_in_version_1(value, names), special
    if _from_library(module) and getattr(sys.modules.get(module), str(name), None) is value:
        return module.rpartition(".")[2], name
    if isinstance(value, FunctionType):  # A library has made it, as `vmap` does.
        return value.__code__.co_name, [cell for cell in _cells(value) if not _is_prose(cell)]
    if not isinstance(value, partial | MethodType | ModuleType) and hasattr(value, "__wrapped__"):
        return value.__wrapped__
    return _parts_in_version_1(value, names)


def _is_prose(value: Any) -> bool:
    """Recognise a docstring that a library's wrapper keeps, which may change with its version."""
    return isinstance(value, str) and " " in value


class _Unrecordable(Exception):
    """The argument is the type of an object that cannot be described."""


def _describe(value: Any, parts: Parts, names: list[str], above: tuple[int, ...]) -> Any:
    if isinstance(value, _PLAIN):
        return repr(value)
    if id(value) in above:
        return above.index(id(value))
    if isinstance(value, FunctionType):
        names = [name for code in _codes(value.__code__) for name in code.co_names]
    inner = partial(_describe, parts=parts, names=names, above=(*above, id(value)))
    if isinstance(value, Mapping):
        return [[inner(key), inner(item)] for key, item in value.items()]
    if isinstance(value, set | frozenset):
        return sorted(digest(inner(item)) for item in value)
    if type(value) in (tuple, list):
        return [inner(item) for item in value]
    try:
        return inner(parts(value, names))
    except (TypeError, ValueError, RecursionError):
        raise _Unrecordable(type(value).__name__) from None


class Fingerprint(str):
    """A digest of functions. `earlier` is their digest in version 1, which older files hold."""

    earlier: str | None = None


def unchanged(stored: Any, present: Any) -> bool:
    """Tell whether a setting, which may be a fingerprint, is still the one that was stored."""
    return stored in (present, getattr(present, "earlier", None) or present)


def fingerprint(name: str, *functions: Any) -> Fingerprint:
    """Return a digest of the functions' code, and of the constants and user code they use."""
    try:
        found = Fingerprint(digest([VERSION, _describe(functions, _parts, [], ())]))
    except _Unrecordable as error:
        raise InputError(
            f"{name} refers to an object that cannot be recorded (a {error}), so a resumed sweep "
            "could not tell whether it changed. Let it use only functions, numbers and arrays."
        ) from None
    with suppress(_Unrecordable):
        found.earlier = digest(_describe(functions, _parts_in_version_1, [], ()))
    return found
