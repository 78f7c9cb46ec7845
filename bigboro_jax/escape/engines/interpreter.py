"""Evaluate a jaxpr, JAX's record of a traced function, in arbitrary precision.

A scalar is an mpmath number, an integer or a Boolean, and an array is a NumPy array of such
objects. Constants keep the values that they have as doubles.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from itertools import accumulate
from string import ascii_letters
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from bigboro_jax.escape.engines.questions import QUESTION
from bigboro_jax.escape.engines.scalar_operations import Context, converter, operation

Equation = Any
Function = Callable[..., Any]

# These operations call another jaxpr, which the named parameter holds.
_CALLS = {
    **dict.fromkeys(("jit", "checkpoint", "remat2"), "jaxpr"),
    **dict.fromkeys(("closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr"),
}
# These operations only rearrange elements. The range tells which arguments are indices.
_MOVES = {
    **dict.fromkeys(
        (
            *("broadcast_in_dim", "concatenate", "copy", "iota", "pad", "reshape", "rev"),
            *("slice", "split", "squeeze", "stack", "stop_gradient", "tile", "transpose"),
            "unstack",
        ),
        range(0),
    ),
    "gather": range(1, 2),
    "scatter": range(1, 2),
    "dynamic_slice": range(1, 64),
    "dynamic_update_slice": range(2, 64),
}
_FOLDS = {"sum": "add", "prod": "mul", "max": "max", "min": "min", "and": "and", "or": "or"}
# JAX takes a mean of Booleans or of small integers in single precision. IEEE defines these
# operations in it, but XLA's other functions are its own.
_IN_SINGLE = ("convert_element_type", "reduce_sum", "add", "sub", "mul", "div", "neg", "select_n")
_TYPES = tuple(map(np.dtype, (np.float64, np.complex128)))


class Unsupported(Exception):
    """A jaxpr has an operation that cannot be evaluated here. The argument names it."""


def _array(value: Any) -> np.ndarray:
    return np.asarray(value, object)


def _plain(array: Any) -> Any:
    """Scalars are kept out of arrays, which would make their arithmetic several times slower."""
    return _array(array)[()]


def _constant(mp: Context, value: Any, dtype: Any) -> Any:
    if not isinstance(dtype, np.dtype):
        raise Unsupported(f"a constant of type {dtype}")
    with np.errstate(invalid="ignore"):  # It may be NaN.
        return _plain(np.frompyfunc(converter(mp, dtype), 1, 1)(_array(np.asarray(value, dtype))))


def interpreted(mp: Context, closed: Any) -> Function:
    """Return the function from a jaxpr's arguments to the list of its results.

    It raises `Unsupported` at once, even for an operation in a branch that is seldom taken.
    """
    jaxpr, constants = getattr(closed, "jaxpr", closed), getattr(closed, "consts", ())
    initial: list[Any] = []
    slots: dict[Any, int] = {}

    def new(variable: Any, value: Any = None) -> int:
        initial.append(None if value is None else _constant(mp, value, variable.aval.dtype))
        if not isinstance(variable, Literal):
            slots[variable] = len(initial) - 1
        return len(initial) - 1

    def find(variables: Sequence[Any]) -> list[int]:
        return [new(v, v.val) if isinstance(v, Literal) else slots[v] for v in variables]

    for variable in jaxpr.invars:
        new(variable)
    for variable, value in zip(jaxpr.constvars, constants, strict=True):
        new(variable, value)
    program = []
    for equation in jaxpr.eqns:
        if equation.outvars:  # `jax.debug.print` has none.
            reads, writes = find(equation.invars), [new(v) for v in equation.outvars]
            many = equation.primitive.multiple_results
            where = slice(writes[0], writes[-1] + 1) if many else writes[0]
            program.append((_step(mp, equation), reads, where))
    results = find(jaxpr.outvars)

    def evaluate(*arguments: Any) -> list[Any]:
        values = [*arguments, *initial[len(arguments) :]]
        for step, reads, where in program:
            values[where] = step(*[values[slot] for slot in reads])
        return [values[slot] for slot in results]

    return evaluate


def _step(mp: Context, equation: Equation) -> Function:
    name, params = equation.primitive.name, equation.params
    if name in _CALLS:
        return interpreted(mp, params[_CALLS[name]])
    if name == "call_hi_primitive":  # JAX defines it by simpler operations.
        expand = partial(equation.primitive.to_lojax, **params)
        shapes = (jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in equation.invars)
        return interpreted(mp, jax.make_jaxpr(expand)(*shapes))
    if equation.primitive is QUESTION:
        answer, count = params["answer"], len(equation.outvars)
        if not equation.outvars[0].aval.shape:
            return answer
        each = np.frompyfunc(
            lambda *question: (*answer(*question), None), len(equation.invars), count + 1
        )
        return lambda *arrays: each(*arrays)[:count]
    if name == "cond":
        branches = [interpreted(mp, branch) for branch in params["branches"]]
        return lambda index, *operands: branches[index](*operands)
    if name in ("while", "scan"):
        return (_while if name == "while" else _scan)(mp, equation)
    if not all(isinstance(v.aval.dtype, np.dtype) for v in (*equation.invars, *equation.outvars)):
        raise Unsupported(name)
    if name in _MOVES:
        return _move(mp, equation)
    result = equation.outvars[0].aval
    single = result.dtype.kind not in "biu" and result.dtype not in _TYPES
    if single and name not in _IN_SINGLE:
        raise Unsupported(f"{name} in {result.dtype}")
    if name == "dot_general":
        return _dot(mp, equation)
    if name == "scatter-add":
        return _scatter_add(equation)
    if name in ("argmax", "argmin"):
        return partial(_extreme, -1 if name == "argmax" else 1, params["axes"][0])
    if name == "sort" and params["num_keys"] == 1:
        return lambda *arrays: _sorted(arrays, params["dimension"])
    if name.removeprefix("reduce_").removeprefix("cum") in _FOLDS and name not in _FOLDS:
        return _fold(mp, equation)
    given = equation.invars[-1].aval.dtype if equation.invars else result.dtype
    function = operation(mp, name, params, given, result.dtype)
    if function is None:
        raise Unsupported(name)
    return np.frompyfunc(function, len(equation.invars), 1) if result.shape else function


def _move(mp: Context, equation: Equation) -> Function:
    """Let JAX rearrange the elements' serial numbers, and then rearrange the elements alike."""
    name, params, avals = equation.primitive.name, equation.params, equation.invars
    dtype, extra = equation.outvars[0].aval.dtype, []
    if name == "iota":
        counted = _constant(mp, equation.primitive.bind(**params), dtype)
        return lambda: counted
    if params.get("fill_value") is not None:
        extra, params = [_constant(mp, params["fill_value"], dtype)], params | {"fill_value": -1}
    indices = [n for n in range(len(avals)) if n in _MOVES[name]]
    data = [n for n in range(len(avals)) if n not in indices]

    @lru_cache(maxsize=4096)
    def sources(*index_values: tuple[int, ...]) -> list[np.ndarray]:
        arguments, first = {}, 0
        for n, values in zip(indices, index_values, strict=True):
            arguments[n] = np.array(values, avals[n].aval.dtype).reshape(avals[n].aval.shape)
        for n in data:
            size = avals[n].aval.size
            arguments[n] = np.arange(first, first + size).reshape(avals[n].aval.shape)
            first += size
        moved = equation.primitive.bind(*(arguments[n] for n in sorted(arguments)), **params)
        return [np.asarray(part) for part in jax.tree.leaves(moved)]

    def move(*arguments: Any) -> Any:
        pool = np.concatenate([*(_array(arguments[n]).ravel() for n in data), _array(extra)])
        found = sources(*(tuple(_array(arguments[n]).flat) for n in indices))
        parts = [_plain(pool[source]) for source in found]
        return parts if equation.primitive.multiple_results else parts[0]

    return move


def _scatter_add(equation: Equation) -> Function:
    operand, index, updates = (variable.aval for variable in equation.invars)

    @lru_cache(maxsize=4096)
    def targets(*values: int) -> list[np.ndarray]:
        """Find the elements to which each update is added."""
        zeros = np.zeros(operand.shape, operand.dtype)
        at = np.array(values, index.dtype).reshape(index.shape)
        units = np.eye(updates.size, dtype=updates.dtype).reshape(-1, *updates.shape)
        added = (equation.primitive.bind(zeros, at, unit, **equation.params) for unit in units)
        return [np.asarray(one) != 0 for one in added]

    def add(array: Any, at: Any, terms: Any) -> Any:
        total = _array(array).copy()
        for target, term in zip(targets(*_array(at).flat), _array(terms).flat, strict=True):
            total[target] += _array(term)
        return _plain(total)

    return add


def _dot(mp: Context, equation: Equation) -> Function:
    summed, batch = equation.params["dimension_numbers"]
    left_rank, right_rank = (variable.aval.ndim for variable in equation.invars)
    left, right = ascii_letters[:left_rank], list(ascii_letters[left_rank:][:right_rank])
    for mine, theirs in zip((*summed[0], *batch[0]), (*summed[1], *batch[1]), strict=True):
        right[theirs] = left[mine]
    kept = [left[axis] for axis in batch[0]]
    kept += [axis for axis in (*left, *right) if (axis in left) != (axis in right)]
    formula = f"{left},{''.join(right)}->{''.join(kept)}"
    typed = np.frompyfunc(converter(mp, equation.outvars[0].aval.dtype), 1, 1)
    return lambda a, b: _plain(typed(np.einsum(formula, _array(a), _array(b))))


def _fold(mp: Context, equation: Equation) -> Function:
    name, params, result = equation.primitive.name, equation.params, equation.outvars[0].aval
    pairwise = _FOLDS[name.removeprefix("reduce_").removeprefix("cum")]
    combine = operation(mp, pairwise, params, result.dtype, result.dtype)
    assert combine is not None
    if not equation.invars[0].aval.size:
        raise Unsupported(f"{name} of an empty array")
    if name.startswith("cum"):
        order = slice(None, None, -1 if params["reverse"] else 1)
        return lambda x: np.apply_along_axis(
            lambda row: _array(list(accumulate(row[order], combine)))[order], params["axis"], x
        )
    axes = params["axes"]

    def fold(x: Any) -> Any:
        rows = np.moveaxis(_array(x), axes, range(-len(axes), 0)).reshape(result.size, -1)
        return _plain(_array([reduce(combine, row) for row in rows]).reshape(result.shape))

    return fold


def _keys(array: np.ndarray, nan: int) -> np.ndarray:
    """Return keys that sort as the array does, with NaN first (−1) or last (1)."""
    return np.frompyfunc(lambda x: (0, x) if x == x else (nan, 0), 1, 1)(array)


def _extreme(sign: int, axis: int, array: np.ndarray) -> Any:
    """Find the first NaN, or else the first place where sign × array is least."""
    return _plain(_keys(sign * array, -1).argmin(axis).tolist())


def _sorted(arrays: Sequence[np.ndarray], axis: int) -> list[np.ndarray]:
    order = np.argsort(_keys(arrays[0], 1), axis, kind="stable")
    return [np.take_along_axis(array, order, axis) for array in arrays]


def _while(mp: Context, equation: Equation) -> Function:
    params = equation.params
    if params["cond_jaxpr"].out_avals[0].shape:
        raise Unsupported("while under vmap")
    going, body = interpreted(mp, params["cond_jaxpr"]), interpreted(mp, params["body_jaxpr"])
    first, second = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]

    def loop(*arguments: Any) -> list[Any]:
        carry = list(arguments[second:])
        while going(*arguments[:first], *carry)[0]:
            carry = body(*arguments[first:second], *carry)
        return carry

    return loop


def _scan(mp: Context, equation: Equation) -> Function:
    params, body = equation.params, interpreted(mp, equation.params["jaxpr"])
    # A value that is scanned over, or stacked, has one axis more outside the body than inside.
    inner = params["jaxpr"]
    whole = sum(v.aval.ndim == a.ndim for v, a in zip(equation.invars, inner.in_avals, strict=True))
    carried = sum(
        v.aval.ndim == a.ndim for v, a in zip(equation.outvars, inner.out_avals, strict=True)
    )

    def loop(*arguments: Any) -> list[Any]:
        fixed, carry = arguments[: whole - carried], arguments[whole - carried : whole]
        stacks = [np.empty(v.aval.shape, object) for v in equation.outvars[carried:]]
        for n in range(params["length"])[:: -1 if params["reverse"] else 1]:
            results = body(*fixed, *carry, *(rows[n] for rows in arguments[whole:]))
            carry = results[:carried]
            for stack, row in zip(stacks, results[carried:], strict=True):
                stack[n] = row
        return [*carry, *stacks]

    return loop
