"""The arbitrary-precision evaluation of traced functions, against JAX's own in doubles."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from jax import lax
from jax.scipy import special

from bigboro_jax.escape.engines.interpreter import Unsupported, interpreted

MP = mpmath.MPContext()
MP.prec = 300
TABLE = np.array([0.5, -1.25, 3.0])


def precisely(function):
    with jax.enable_x64():
        evaluate = interpreted(MP, jax.make_jaxpr(function)(0.0, 0.0))

    def call(a, b):
        with jax.enable_x64():
            return evaluate(MP.mpf(a), MP.mpf(b))

    return call


def arithmetic(a, b):
    powers = a**3, a**-2, abs(a) ** b, a**0.5, 2**a, jnp.square(a), jnp.cbrt(a), lax.rsqrt(a)
    return a + b, a - b, a * b, a / b, -a, a % b, jnp.fmod(a, b), a // b, jnp.hypot(a, b), *powers


def functions(a, b):
    names = "sqrt exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan sinh cosh"
    names += " tanh arcsinh arccosh arctanh sinc floor ceil round trunc sign radians"
    erfs = special.erf(a), special.erfc(a), special.erfinv(a), special.ndtr(a), special.ndtri(a)
    more = special.gammaln(a), special.expit(a), special.i0(a), special.i1(a), jnp.arctan2(a, b)
    turns = [getattr(lax, name)(a) for name in ("sinpi", "cospi") if hasattr(lax, name)]
    return *(getattr(jnp, name)(a) for name in names.split()), *erfs, *more, *turns, lax.round(a)


def choices(a, b):
    tests = a < b, a <= b, a == b, a != b, (a > 0) & ~(b >= 0) | (a > 1) ^ (b > 1)
    nan = jnp.sqrt(a)
    bounds = (
        jnp.clip(a, -0.5, 0.5),
        jnp.minimum(nan, b),
        jnp.maximum(b, nan),
        lax.clamp(0.0, a, 1.0),
    )
    picks = jnp.where(a > 0, nan, b), jnp.select([a > 1, b > 0], [a, b], 7.0), (a > 0) * b
    others = jnp.copysign(a, b), jnp.heaviside(a, 0.5), jnp.nan_to_num(nan), jnp.isfinite(a / b)
    return *tests, *bounds, *picks, *others


def integers(a, b):
    k = (5 * a).astype(int)
    return k, k // 2, k % 3, k**2, abs(k), jnp.sign(k), k & 1, k >> 1, 1 << abs(k), k * b, k / 4


def calls(a, b):
    nested = jax.jit(lambda x: jax.nn.relu(x) + jax.nn.softplus(b) + jax.checkpoint(jnp.sin)(x))(a)
    branch = lax.cond(a > b, jnp.exp, lambda x: x * b, a)
    case = lax.switch((3 * a).astype(int), [jnp.sin, jnp.cos, jnp.tanh], b)
    newton = lax.fori_loop(0, 5, lambda _, x: (x + (1 + a * a) / x) / 2, 1.0)
    halved = lax.while_loop(lambda x: x > 0.01 + b * b, lambda x: x / 2, abs(a) + 1)
    scanned = lax.scan(lambda c, x: (c * x + a, c), b, jnp.array(TABLE), reverse=True)
    slope = jax.grad(lambda v: v[0] * jnp.sin(v[1]) + v[0])(jnp.array([a, b]))
    return nested, branch, case, newton, halved, *scanned, slope


def arrays(a, b):
    v, m = jnp.stack([a, b]), jnp.array([[jnp.cos(a), -b], [jnp.sin(a), 2.0]])
    w = jnp.concatenate([v, a * TABLE])
    x, y = m @ v
    products = v @ m, m.T @ m, jnp.dot(v, v), jnp.outer(v, w), jnp.einsum("ij,ij->i", m, m)
    sums = m.sum(), m.sum(0), w.prod(), w.mean(), m.max(1), w.min(), (w > 0).any(), (w > 0).sum()
    order = w.argmax(), m.argmin(0), jnp.sort(w), jnp.cumsum(w), jnp.cumprod(m, 1)
    moves = w[::-1], w[1:4], jnp.roll(w, 2), jnp.pad(v, 1), jnp.tile(v, 2), m.ravel(), *m
    algebra = jnp.linalg.norm(w), jnp.linalg.det(m), jnp.trace(m), jnp.cross(w[:3], w[2:])
    made = jnp.eye(2) * a, jnp.linspace(a, b, 4), jnp.polyval(v, a), w[:1] * a
    return x, y, *products, *sums, *order, *moves, *algebra, *made


def indexing(a, b):
    k, w = (3 * abs(a)).astype(int), b * jnp.array(TABLE)
    looked_up = w[k], w[jnp.stack([k, 0])], jnp.take(w, k), jnp.interp(a, np.arange(3.0), w)
    written = w.at[k].set(a), w.at[1].add(a), lax.dynamic_update_index_in_dim(w, a, k, 0)
    return *looked_up, *written, jnp.searchsorted(np.array([-1.0, 0.1, 1.0]), a)


def unordered(a, b):
    w = jnp.sqrt(jnp.stack([2.0, a, 0.5, b, 1.0]))  # It is NaN where a or b is negative.
    return jnp.sort(w), jnp.argsort(w), w.argmax(), w.argmin(), jnp.nanmedian(w), jnp.nanargmax(w)


def booleans(a, b):
    some, k = a * TABLE > 0, jnp.argmax(b * TABLE)
    return some @ some, some.mean(), some.mean() > 0.5, jax.nn.one_hot(k, 3), k.astype("i4") / 3


def complex_numbers(a, b):
    z = (a + 1j * b + 3) * jnp.exp(1j * b)
    return z.real, z.imag, abs(z), jnp.angle(z), (z**2 / z.conj()).imag


@pytest.mark.parametrize(
    "function",
    [
        arithmetic,
        functions,
        choices,
        integers,
        calls,
        arrays,
        indexing,
        unordered,
        booleans,
        complex_numbers,
    ],
)
def test_results_are_those_of_jax_also_outside_a_domain(function):
    points = [*np.random.default_rng(1).uniform(-2, 2, (12, 2)), (0.0, 1.0), (1.0, 0.0), (0.5, 0.5)]
    evaluate, compiled = precisely(function), jax.jit(function)
    for a, b in points:
        with jax.enable_x64():
            expected = compiled(np.float64(a), np.float64(b))
        for place, (got, wanted) in enumerate(zip(evaluate(a, b), expected, strict=True)):
            got, wanted = np.array(got, float), np.array(wanted, float)
            assert got.shape == wanted.shape
            np.testing.assert_allclose(got, wanted, 1e-12, 1e-14, err_msg=f"{place} at {a}, {b}")


def test_no_step_is_rounded_to_a_double():
    def identities(a, b):
        v = jnp.stack([jnp.cos(2 * jnp.pi * a), jnp.sin(2 * jnp.pi * a)])
        looped = lax.fori_loop(0, 12, lambda _, x: (x + b / x) / 2, 1.0)
        inverses = special.erf(special.erfinv(a)) / a, jnp.exp(jnp.log(b)) / b, jnp.cbrt(b) ** 3 / b
        return jnp.linalg.norm(v), v @ v, looped**2 / b, (a + 1e-40 - a) / 1e-40, *inverses

    assert all(abs(one - 1) < 1e-49 for one in precisely(identities)(0.3, 1.7))


def test_a_constant_keeps_its_value_as_a_double():
    assert precisely(lambda a, b: a * jnp.pi)(1, 0) == [MP.mpf(np.pi)]


@pytest.mark.parametrize(
    ("function", "name"),
    [
        (lambda a, b: jnp.linalg.eigvalsh(jnp.eye(2) * a), "eigh"),
        (lambda a, b: lax.cond(a > 1e9, special.digamma, jnp.sin, b), "digamma"),
        (lambda a, b: jax.random.normal(jax.random.key(0)) * a, "random_seed"),
        (lambda a, b: jnp.sin(a.astype(jnp.float32)), "sin in float32"),
    ],
)
def test_other_operations_are_refused_by_name_before_any_call(function, name):
    with pytest.raises(Unsupported, match=name):
        precisely(function)
