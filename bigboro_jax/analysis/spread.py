"""How the fitted laws, or the medians, vary over a sweep's packings."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bigboro_jax.analysis.curves import GROWING, QUANTITIES, Curve, grouped
from bigboro_jax.numbers import counts
from bigboro_jax.sweep.text import rounded, table


@dataclass(frozen=True)
class Spread:
    """One quantity of one algorithm, over the packings. Every packing has the same weight.

    The quantity is the value of `law`, or else the median at `epsilon`. It is known for `packings`
    out of `total`, where those that follow another law do not count. `deviation` is the standard
    deviation between them, and `error` is that of the mean. `fit_error` is the root mean square of
    the single fits' errors, which is the deviation that equivalent packings would show. `better`
    and `poor` count the packings for which the law is the better one, and fits poorly.
    """

    label: str
    law: str | None
    epsilon: str | None
    packings: int
    total: int
    mean: float
    error: float
    deviation: float
    least: float
    most: float
    fit_error: float | None = None
    better: int | None = None
    poor: int | None = None


def _moments(values: Sequence[float]) -> tuple[float, float, float, float, float]:
    deviation = statistics.stdev(values)
    error = deviation / len(values) ** 0.5
    return statistics.mean(values), error, deviation, min(values), max(values)


def following(curves: Iterable[Curve], law: str) -> list[Curve]:
    """Select the curves whose better law is this one, or that decide none and may grow so."""
    verdicts = (law, None) if law in GROWING else (law,)
    return [curve for curve in curves if curve.scaling and curve.scaling.better in verdicts]


def observed_laws(curves: Sequence[Curve]) -> list[str]:
    """Return each law that is the better one for some packing, or the growing ones if none is."""
    better = {curve.scaling.better for curve in curves if curve.scaling}
    return [*GROWING] if better == {None} else [law for law in QUANTITIES if law in better]


def law_spread(label: str, curves: Sequence[Curve], law: str) -> Spread | None:
    """Return None unless at least two of the curves, one for each packing, follow the law."""
    scalings = [curve.scaling for curve in following(curves, law) if curve.scaling]
    if len(scalings) < 2:
        return None
    fits = [getattr(scaling, law) for scaling in scalings]
    return Spread(
        *(label, law, None, len(fits), len(curves)),
        *_moments([fit.value for fit in fits]),
        fit_error=math.hypot(*(fit.error for fit in fits)) / len(fits) ** 0.5,
        better=Counter(scaling.better for scaling in scalings)[law],
        poor=sum(fit.poor for fit in fits),
    )


def spreads(curves: Iterable[Curve]) -> list[Spread]:
    """Give the spread of each algorithm's laws, or of its medians if it has no law."""
    found = []
    for label, group in grouped(curves, lambda curve: curve.point.method).items():
        laws = [s for law in observed_laws(group) if (s := law_spread(label, group, law))]
        found += laws
        points = [] if laws else [result for curve in group for result in curve.points]
        for epsilon, results in grouped(points, lambda result: result.point.epsilon).items():
            medians = [result.median for result in results if result.median is not None]
            if len(medians) > 1:
                moments = _moments(medians)
                found.append(Spread(label, None, epsilon, len(medians), len(results), *moments))
    return found


def spread_table(found: Iterable[Spread]) -> str:
    header = ("algorithm", "quantity", "packings", "mean", "deviation", "range", "error of one fit")
    rows = (
        (
            spread.label,
            QUANTITIES[spread.law] if spread.law else f"median at ε = {spread.epsilon}",
            f"{spread.packings}/{spread.total}",
            counts.measured(spread.mean, spread.error),
            rounded(spread.deviation, 2),
            f"{rounded(spread.least, 3)} to {rounded(spread.most, 3)}",
            rounded(spread.fit_error, 2) if spread.fit_error is not None else "",
            *("" if n is None else n for n in (spread.better, spread.poor)),
        )
        for spread in found
    )
    return table((*header, "better law in", "poor fit in"), rows)
