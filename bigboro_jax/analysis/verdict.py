"""Which law a curve follows as ε goes to 0, judged without a fit range from the user.

This is stricter than a report's better law, which may merely be the least bad.
"""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bigboro_jax.analysis.curves import LEAST_POWER, Curve, fit_curve
from bigboro_jax.analysis.fits import POOR_FIT, Constant, Law
from bigboro_jax.sweep.descent import FEWEST_POINTS
from bigboro_jax.sweep.results import PointResult

UNDECIDED = "undecided"
GOOD_FIT = 0.02  # A range of ε with this p-value is preferred to a longer one that barely fits.
# Over a shorter range, a crossover can pass for any law. A power law needs a factor in ε, and the
# slower laws need one in ln(1/ε).
POWER_SPAN, SLOW_SPAN = 9.9, 1.99
VAGUE = 0.25  # A law whose constant has a larger relative error is not established.


class Verdict(NamedTuple):
    """A law with its constant, or why there is none. `curve` is fitted where the law holds."""

    curve: Curve
    law: str = UNDECIDED
    value: float | None = None
    error: float | None = None
    reason: str | None = None


def _from(curve: Curve, first: PointResult) -> Curve:
    return fit_curve(curve.label, curve.points, (Decimal(0), Decimal(first.point.epsilon)))


def _tails(curve: Curve) -> Iterator[Curve]:
    """Leave out more and more of the largest ε, up to half of all."""
    fitted = curve.fitted
    yield curve
    for first in fitted[1 : len(fitted) + 1 - max(FEWEST_POINTS, math.ceil(len(fitted) / 2))]:
        yield _from(curve, first)


def _support(curve: Curve) -> float:
    """Return the p-value of the better law if the data exclude the others, and else 0."""
    if not (scaling := curve.scaling) or not (law := scaling.better):
        return 0.0
    first, last = (-curve.fitted[n].point.log_epsilon for n in (0, -1))
    if law == "power":
        # Over a few decades, a power of the logarithm looks like a small power of ε.
        steep = scaling.power.slope < -LEAST_POWER
        clear = steep and scaling.logarithmic.poor and last - first > math.log(POWER_SPAN)
    else:
        growing = scaling.logarithmic.slope > 0 and scaling.power.poor and scaling.constant.poor
        clear = (growing or law == "constant") and last > SLOW_SPAN * first
    freedom = len(scaling.used) - (1 if law == "constant" else 2)
    return float(chdtrc(freedom, getattr(scaling, law).chi_square)) if clear else 0.0


def _contradiction(curve: Curve) -> PointResult | None:
    """Find a smaller ε at which most runs did not escape, although by the law they would have."""
    assert curve.scaling
    for result in curve.points[curve.scaling.used[-1] + 1 :]:
        with np.errstate(over="ignore"):
            expected = curve.scaling.time(curve.law, np.array(result.point.log_epsilon))
        stuck = result.search == "abandoned" or (result.censored or 0) >= 0.5
        if stuck and 2 * expected < (result.point.max_steps or math.inf):
            return result
    return None


def _drift(curve: Curve) -> float:
    """Return how much the law's constant depends on the range, which its own error does not show.

    That is its change in the smaller half of ε as far as it exceeds chance, or else its change
    with the last ε that had to be left out.
    """

    def fit(first: PointResult) -> Law | Constant:
        return getattr(_from(curve, first).scaling or curve.scaling, curve.law)

    whole, later = fit(curve.fitted[0]), fit(curve.fitted[len(curve.fitted) // 2])
    chance = max(0, later.error**2 - whole.error**2)
    drift = math.sqrt(max(0, (later.value - whole.value) ** 2 - chance))
    left_out = [result for result in curve.points if result.median and not curve.in_range(result)]
    return max(drift, abs(fit(left_out[-1]).value - whole.value)) if left_out else drift


def verdict_on(curve: Curve) -> Verdict:
    if len(curve.fitted) < FEWEST_POINTS:
        return Verdict(curve, reason=f"fewer than {FEWEST_POINTS} values of ε have a median")
    tails = [(tail, _support(tail)) for tail in _tails(curve)]
    fitting = (tail for least in (GOOD_FIT, POOR_FIT) for tail, p in tails if p > least)
    if (chosen := next(fitting, None)) is None:
        poor = all(tail.scaling and tail.scaling.both_poor for tail, _ in tails)
        return Verdict(curve, reason="no law fits" if poor else "the data single out no law")
    if stuck := _contradiction(chosen):
        return Verdict(curve, reason=f"most runs are stuck at ε = {stuck.point.epsilon}")
    fit = getattr(chosen.scaling, chosen.law)
    if (error := math.hypot(fit.error, _drift(chosen))) > VAGUE * abs(fit.value):
        return Verdict(curve, reason="no law has a steady constant")
    return Verdict(chosen, chosen.law, fit.value, error)
