"""Half a branch of a Böröczky packing (section 2.1.3 of the paper).

The chain A_1 … A_k has one free parameter, its steepness. It is fixed by x(B_k) − x(A_k) = 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from precise.packing import Recipe

if TYPE_CHECKING:
    from mpmath import MPContext

Real = Any  # A float or an mpf, as the `maths` argument (math or an mpmath context) decides.
Place = tuple[Real, Real]


@dataclass(frozen=True)
class Branch:
    """Disks A_1 … A_k, B_1 … B_k and C_1 … C_(k−1), with x measured from A_1."""

    a: list[Place]
    b: list[Place]
    c: list[Place]
    delta: Real  # g_2 − g_2^<


def _slopes(maths: Any, recipe: Recipe, phi: Real, steepness: Real) -> list[Place]:
    """Return the cosine and sine of the descent of each of the k − 1 segments."""
    slopes = []
    if recipe.chain == "geometric":
        sine = steepness / 2
        for _ in range(recipe.layers - 1):
            slopes.append((maths.sqrt(1 - sine * sine), sine))
            sine *= phi
        return slopes
    turn = steepness / recipe.layers
    cosine, sine = c, s = maths.cos(turn), maths.sin(turn)
    for _ in range(recipe.layers - 1):
        slopes.append((cosine, sine))
        cosine, sine = cosine * c - sine * s, sine * c + cosine * s
    return slopes[::-1]


def _layers(maths: Any, slopes: list[Place]) -> Iterator[tuple[Place, Place, Real]]:
    """Yield A_i, B_i and x(C_i)."""
    ax, ay, cx = 0, maths.sqrt(3) + 2, 1
    yield (ax, ay), (ax, ay - 2), cx
    for cosine, sine in slopes:
        ax, ay = ax + 2 * cosine, ay - 2 * sine
        # B_i touches A_i and C_(i−1), so it lies on their bisector, to the right.
        dx = ax - cx
        out = maths.sqrt(4 / (dx * dx + ay * ay) - 0.25)
        bx, by = cx + dx / 2 + out * ay, ay / 2 - out * dx
        cx = bx + maths.sqrt(4 - by * by)
        yield (ax, ay), (bx, by), cx


def _bracket(recipe: Recipe) -> float:
    """Bracket the steepness in doubles, by bisection, since some branches cannot be completed."""
    low, high = 0.0, 1.0
    while low < (middle := (low + high) / 2) < high:
        slopes = _slopes(math, recipe, float(recipe.phi), middle)
        try:
            steep = any(b[0] - a[0] > 1 for a, b, _ in _layers(math, slopes))
        except ValueError:  # A_i is too far from C_(i−1) for a disk to touch both.
            steep = False
        low, high = (low, middle) if steep else (middle, high)
    return low


def solve_branch(mp: "MPContext", recipe: Recipe) -> Branch:
    """Return the branch that closes, at the precision of `mp`."""
    phi = mp.mpf(recipe.phi)

    def mismatch(steepness: Real) -> Real:
        *_, (a, b, _) = _layers(mp, _slopes(mp, recipe, phi, steepness))
        return b[0] - a[0] - 1

    guess = mp.mpf(_bracket(recipe))
    # The construction verifies the contacts, which is a stricter test than findroot's own.
    steepness = mp.findroot(mismatch, (guess, guess * (1 - 1e-13)), maxsteps=60, verify=False)
    a, b, c = zip(*_layers(mp, _slopes(mp, recipe, phi, steepness)), strict=True)
    if recipe.chain == "geometric":
        floor = a[0][1] - steepness / (1 - phi)
    else:
        floor = a[-1][1] - mp.tan(steepness / recipe.layers / 4)
    return Branch(list(a), list(b), [(x, 0) for x in c[:-1]], 2 * mp.sqrt(3) - floor)
