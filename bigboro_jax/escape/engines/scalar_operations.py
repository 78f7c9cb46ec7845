"""JAX's elementwise operations on mpmath's numbers, and on Python's integers and Booleans.

As in IEEE arithmetic, an argument outside a function's domain gives NaN or an infinity and no
exception, because `jnp.where` may yet discard the result. Zero has no sign here.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

Context = Any  # an mpmath context
Scalar = Callable[..., Any]

_COMPARISONS = ("eq", "ne", "lt", "le", "gt", "ge")
# JAX and mpmath give these the same name and meaning.
_ANALYTIC = (
    *("sqrt", "exp", "exp2", "expm1", "log", "log2", "log1p", "erf", "erfc"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "sinpi", "cospi"),
)


def converter(mp: Context, dtype: np.dtype) -> Scalar:
    """Return the function that turns a number into one of this type."""
    if dtype.kind == "b":
        return bool
    if dtype.kind in "iu":
        low, high = int(np.iinfo(dtype).min), int(np.iinfo(dtype).max)

        def whole(x: Any) -> int:
            if isinstance(x, int):
                return (x - low) % (high - low + 1) + low
            return 0 if mp.isnan(x) else int(max(low, min(high, x)))

        return whole
    if dtype.kind == "c":
        return mp.mpc
    if dtype != np.float64:
        return lambda x: mp.mpf(float(dtype.type(float(x))))
    return lambda x: mp.mpf(x.item().real if isinstance(x, np.generic) else x.real)


def _whole_quotient(a: int, b: int) -> int:
    """Divide, and round towards zero. XLA gives −1 for a division by zero."""
    return abs(a) // abs(b) * (1 if (a < 0) == (b < 0) else -1) if b else -1


def _for_any_type() -> dict[str, Scalar]:
    def larger(a: Any, b: Any) -> Any:
        return a if a > b or a != a else b

    def smaller(a: Any, b: Any) -> Any:
        return a if a < b or a != a else b

    plain = (*_COMPARISONS, "add", "sub", "mul", "neg", "abs")
    return {name: getattr(operator, name) for name in plain} | {
        "lt_to": lambda a, b: a < b or (a == a and b != b),  # In this order NaN comes last.
        "le_to": lambda a, b: a <= b or b != b,
        "add_any": operator.add,
        "square": lambda x: x * x,
        "one_minus_square": lambda x: 1 - x * x,
        "fmuladd": lambda a, b, c: a * b + c,
        "polynomial": lambda x, *terms: reduce(lambda rest, a: a + x * rest, reversed(terms)),
        "max": larger,
        "min": smaller,
        "clamp": lambda low, x, high: smaller(larger(x, low), high),
        "select_n": lambda which, *cases: cases[which],
    }


def _for_integers(dtype: np.dtype, params: dict[str, Any]) -> dict[str, Scalar]:
    bits = 8 * dtype.itemsize
    return {
        "and": operator.and_,
        "or": operator.or_,
        "xor": operator.xor,
        "not": operator.not_ if dtype.kind == "b" else operator.invert,
        "sign": lambda x: (x > 0) - (x < 0),
        "div": _whole_quotient,
        "rem": lambda a, b: a - b * _whole_quotient(a, b),
        "integer_pow": lambda x: x ** params["y"],
        "shift_left": lambda x, by: x << min(by % 2**bits, bits),
        "shift_right_arithmetic": lambda x, by: x >> min(by % 2**bits, bits),
        "shift_right_logical": lambda x, by: x % 2**bits >> min(by % 2**bits, bits),
    }


def _for_floats(mp: Context, params: dict[str, Any]) -> dict[str, Scalar]:
    def quotient(a: Any, b: Any) -> Any:
        return a / b if b else a * mp.inf

    def power(x: Any, y: Any) -> Any:
        return mp.inf if x == 0 and mp.re(y) < 0 else x**y

    def remainder(a: Any, b: Any) -> Any:
        if not (b and mp.isfinite(a)):
            return mp.nan
        return a if mp.isinf(b) else mp.sign(a) * (abs(a) % abs(b))

    def rounded(x: Any) -> Any:
        away_from_zero = params["rounding_method"] == 0
        return mp.sign(x) * mp.floor(abs(x) + 0.5) if away_from_zero else mp.nint(x)

    return {
        "div": quotient,
        "rem": remainder,
        "pow": power,
        "integer_pow": lambda x: power(x, params["y"]),
        "rsqrt": lambda x: quotient(1, mp.sqrt(x)),
        "cbrt": lambda x: mp.sign(x) * mp.cbrt(abs(x)),
        "logistic": lambda x: 1 / (1 + mp.exp(-x)),
        "erf_inv": lambda x: mp.erfinv(x) if abs(x) <= 1 else mp.nan,
        "lgamma": lambda x: mp.inf if mp.isnpint(x) else mp.re(mp.loggamma(x)),
        "bessel_i0e": lambda x: mp.besseli(0, x) * mp.exp(-abs(x)),
        "bessel_i1e": lambda x: mp.besseli(1, x) * mp.exp(-abs(x)),
        "sign": mp.sign,
        "floor": mp.floor,
        "ceil": mp.ceil,
        "round": rounded,
        "is_finite": mp.isfinite,
        "complex": mp.mpc,
        "real": mp.re,
        "imag": mp.im,
        "conj": mp.conj,
    } | {name: getattr(mp, name) for name in _ANALYTIC}


def operation(
    mp: Context, name: str, params: dict[str, Any], given: np.dtype, result: np.dtype
) -> Scalar | None:
    """Return the primitive `name`, or None if it is unknown. `given` is its last input's type."""
    convert = converter(mp, result)
    if name == "convert_element_type":
        return convert
    if name == "bitcast_convert_type" and given.itemsize == result.itemsize:
        # JAX's own functions read a sign bit so, or split the leading digits off a number.
        return lambda x: convert(np.array(x, given).view(result).item())
    common = _for_any_type().get(name)
    if result.kind in "biu":
        whole = common or _for_integers(result, params).get(name)
        if whole:
            return whole if name in _COMPARISONS else lambda *xs: convert(whole(*xs))
    function = common or _for_floats(mp, params).get(name)
    if function and result.kind == "f" and result != np.float64:
        return lambda *xs: convert(function(*xs))
    if common or function is None or result.kind != "f":
        return function

    def real(*xs: Any) -> Any:
        value = function(*xs)
        return mp.nan if isinstance(value, mp.mpc) else value

    return real
