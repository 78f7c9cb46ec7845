"""Tell whether a packing and a user's own rule are still those that made the stored runs.

A pickle cannot: it changes with line numbers, and names an imported function without its code.
Stored files hold fingerprints of each version, so a released version never changes. A new one is
a function that treats some kinds of value anew, and leaves the others to the version before.
"""

import dis
import hashlib
import json
import sys
from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from functools import partial
from itertools import chain, pairwise
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from precise import InputError, Packing
from precise.decimals import arithmetic
from precise.units import own_radius

Parts = Callable[[Any, list[str]], Any]
_LIBRARIES = {*sys.stdlib_module_names, "bigboro_jax", "jax", "jaxlib", "mpmath", "numpy", "scipy"}
_OURS = ("bigboro_jax", "precise")
# Version 2 names a class together with its module. These are the modules that ours had then.
_HOMES_IN_VERSION_2 = {
    "arrays": "Vec",
    "state": "Status",
    "lattice": "Lattice",
    "algorithms": "EventChain Forward Newtonian Reflective Straight "
    "Metropolis MetropolisCross MetropolisGlobal MetropolisSquare",
}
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


def _is_named_in(packages: Collection[str], value: Any) -> bool:
    """Say whether one of these packages offers `value` under its own name."""
    module, name = str(getattr(value, "__module__", "")), str(getattr(value, "__name__", ""))
    offered = getattr(sys.modules.get(module), name, None)
    return module.partition(".")[0] in packages and offered is value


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


def _parts_in_version_2(value: Any, names: list[str]) -> Any:
    """Add what version 1 overlooks: attributes, special methods, and what a library has wrapped."""
    module = getattr(value, "__module__", "")
    if isinstance(value, Packing):
        return packing_digest(value)
    if _is_users(value):
        steps = chain(*map(dis.get_instructions, _codes(value.__code__)))
        read = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        return _function_parts(value, read), vars(value)
    if isinstance(value, type) and not _from_library(module):
        special = {k: v for k, v in vars(value).items() if k.startswith("__") and _is_users(v)}
        return _parts_in_version_1(value, names), special
    if _is_named_in(["bigboro_jax"], value):
        for home, classes in _HOMES_IN_VERSION_2.items():
            if value.__name__ in classes.split():
                return home, value.__name__
    if _is_named_in(_LIBRARIES, value):
        return module.rpartition(".")[2], value.__name__
    if isinstance(value, FunctionType):  # This version overlooks a text of several words.
        cells = [cell for cell in _cells(value) if not isinstance(cell, str) or " " not in cell]
        return value.__code__.co_name, cells
    if not isinstance(value, partial | MethodType | ModuleType) and hasattr(value, "__wrapped__"):
        return value.__wrapped__
    return _parts_in_version_1(value, names)


def _program(code: CodeType) -> Any:
    """Return the instructions with their constants and names in place, which omits a docstring.

    The raw bytecode would not do: a docstring shifts the numbers of the other constants.
    """
    bytecode: Any = dis.Bytecode(code)
    steps = [step for step in bytecode if step.opname not in ("NOP", "EXTENDED_ARG")]
    for load, store in list(pairwise(steps)):  # The body of a class stores these two.
        if store.opname == "STORE_NAME" and store.argval in ("__doc__", "__firstlineno__"):
            steps = [step for step in steps if step is not load and step is not store]
    place = partial(bisect_left, [step.offset for step in steps])

    def operand(step: dis.Instruction) -> Any:
        if step.opcode in dis.hasconst:
            return code.co_consts[step.arg or 0]
        if step.opcode in dis.hasjrel:
            return place(step.argval)
        return step.argrepr if step.opcode in dis.hasname else step.arg

    guarded = [[*map(place, (at.start, at.end, at.target))] for at in bytecode.exception_entries]
    # An argument may be passed by its name, so these names count, unlike those of other variables.
    arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return arguments, [(step.opname, operand(step)) for step in steps], guarded


def _parts_in_version_3(value: Any, names: list[str]) -> Any:
    """Leave out docstrings and the layout of this package, and keep all that a wrapper holds."""
    if isinstance(value, CodeType):
        return _program(value)
    if _is_named_in(_OURS, value):
        return "bigboro_jax", value.__name__
    made_by_library = not (_is_users(value) or _is_named_in(_LIBRARIES, value))
    if isinstance(value, FunctionType) and made_by_library:  # as by `vmap`
        return value.__code__.co_name, _cells(value)
    return _parts_in_version_2(value, names)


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
    """A digest of functions. `earlier` has their digests in the versions that older files hold."""

    earlier: dict[int, str]


def unchanged(stored: Any, present: Any) -> bool:
    """Tell whether a setting, which may be a fingerprint, is still the one that was stored."""
    earlier = present.earlier.values() if isinstance(present, Fingerprint) else ()
    return stored in (present, *earlier)


def fingerprint(name: str, *functions: Any) -> Fingerprint:
    """Return a digest of the functions' code, and of the constants and user code they use."""
    try:
        found = Fingerprint(digest([3, _describe(functions, _parts_in_version_3, [], ())]))
    except _Unrecordable as error:
        raise InputError(
            f"{name} refers to an object that cannot be recorded (a {error}), so a resumed sweep "
            "could not tell whether it changed. Let it use only functions, numbers and arrays."
        ) from None
    found.earlier = {}
    with suppress(_Unrecordable):
        found.earlier[2] = digest([2, _describe(functions, _parts_in_version_2, [], ())])
    with suppress(_Unrecordable):
        found.earlier[1] = digest(_describe(functions, _parts_in_version_1, [], ()))
    return found
