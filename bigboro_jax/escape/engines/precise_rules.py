"""Turn a user's rule, proposal or criterion into a function that the precise engine can call."""

from collections.abc import Callable
from dataclasses import fields
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np

from bigboro_jax import algorithms
from bigboro_jax.escape.engines.interpreter import Unsupported, interpreted
from bigboro_jax.escape.engines.scalar_operations import Context
from bigboro_jax.escape.job import Reference
from bigboro_jax.kernels.dynamics.functions import guarded
from bigboro_jax.kernels.physics.rules import Collision
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.physics.view import View, blank_view, check_function
from bigboro_jax.kernels.pytrees import double
from precise import InputError
from precise.chains import Disks
from precise.chains.arithmetic import arithmetic
from precise.contacts import contacts
from precise.units import with_smallest_radius


def _interpreted(mp: Context, name: str, jaxpr: Any) -> Callable[..., list[Any]]:
    try:
        return interpreted(mp, jaxpr)
    except Unsupported as error:
        raise InputError(
            f"{name} uses the JAX operation '{error}', which the precise engine cannot evaluate. "
            "Write the function without it, or use the fast engine."
        ) from None


def traced(function: Callable[..., Any], argument: Any) -> tuple[Any, int]:
    """Trace `function(argument, draw)`. Return its jaxpr, and how many last inputs are draws."""
    draws: list[np.float64] = []

    def count(argument: Any, number: Any) -> None:
        def draw() -> Any:
            draws.append(np.float64(0))
            return number

        function(argument, draw)

    jax.eval_shape(count, argument, np.float64(0))
    trace = jax.make_jaxpr(lambda argument, numbers: function(argument, iter(numbers).__next__))
    return trace(argument, draws), len(draws)


def evaluable(mp: Context, name: str, jaxpr: Any, draws: int) -> Callable[..., list[Any]]:
    """Return what was `traced`, as a function of the argument's leaves and of `draw`."""
    evaluate = _interpreted(mp, name, jaxpr)
    return lambda numbers, draw: evaluate(*numbers, *(mp.mpf(draw()) for _ in range(draws)))


@lru_cache(maxsize=16)
def _evaluator(
    mp: Context, name: str, function: Any, keywords: tuple, given: int
) -> Callable[..., list[Any]]:
    """The function takes `given` vectors, or δ if that is 0."""
    argument: Any = np.float64(0)
    if given:
        v = Vec(argument, argument)
        argument = Collision(v, v, v if given == 3 else None)
    numbers = {key: double(value) for key, value in keywords}
    return evaluable(mp, name, *traced(partial(function, **numbers), argument))


def precise_rule(algorithm: algorithms.EventChain, mp: Context) -> Callable[..., Any]:
    """Return the function for a `precise.chains.Rule`."""
    carried = bool(algorithm.disk_velocities)
    function = guarded(algorithm.rule, 1 + carried)
    evaluate = _evaluator(mp, algorithm.name, function, algorithm.keywords, 2 + carried)

    def rule(velocity: Any, normal: Any, target_velocity: Any, draw: Any) -> Any:
        parts = evaluate((*velocity, *normal, *(target_velocity or ())), draw)
        return (parts[:2], parts[2:]) if carried else parts

    return rule


def precise_proposal(algorithm: algorithms.Metropolis, mp: Context) -> Callable[..., Any]:
    """Return the function for a `precise.chains.Proposal`."""
    evaluate = _evaluator(mp, algorithm.name, guarded(algorithm.proposal, 1), algorithm.keywords, 0)
    return lambda delta, draw: evaluate((delta,), draw)


class PreciseView:
    """Computes the arrays of a `View` in arbitrary precision, from the disks' displacements."""

    def __init__(self, start: Reference) -> None:
        numbers, packing, pairs = arithmetic(start.bits), start.packing, contacts(start.packing)
        self._mp = numbers.context
        array = np.frompyfunc(lambda x: numbers.export(numbers.number(x)), 1, 1)
        self._unit, self._start, self._box = map(
            array, (start.unit, packing.positions, packing.box)
        )
        self._radii = array(with_smallest_radius(packing, start.radius).radii)
        self._i, self._j = np.array([pair[:2] for pair in pairs], int).reshape(-1, 2).T
        self._apart = array(np.array([pair[2:] for pair in pairs], object).reshape(-1, 2))

    def __call__(self, disks: Disks, name: str) -> np.ndarray:
        """Return the array that a view has under this name."""
        if name in ("radii", "box"):
            return (self._radii if name == "radii" else self._box) * self._unit
        found = np.array(disks.displacements, object)
        if name == "positions":
            found += self._start
            (width, _), (tilt, height) = self._box
            inverse = np.array([[height, 0], [-tilt, width]]) / (width * height)
            found -= np.frompyfunc(self._mp.floor, 1, 1)(found @ inverse) @ self._box
        elif name == "gaps":
            apart = self._apart + (found[self._j] - found[self._i])
            distances = np.frompyfunc(self._mp.hypot, 2, 1)(*apart.T)
            found = distances - (self._radii[self._i] + self._radii[self._j])
        return found * self._unit


def precise_criterion(start: Reference, until: Callable[[View], Any]) -> Callable[[Disks], bool]:
    """Return `until` as a criterion for `precise.chains.escape_time`."""
    blank, view = blank_view(start.packing.disks, len(contacts(start.packing))), PreciseView(start)
    check_function("until", until, blank)
    closed = jax.make_jaxpr(lambda view: until(view))(blank)
    evaluate = _interpreted(arithmetic(start.bits).context, "`until`", closed)
    read = {id(variable) for equation in closed.jaxpr.eqns for variable in equation.invars}
    # An array that the function does not read is not computed.
    names = [
        item.name if id(variable) in read else None
        for item, variable in zip(fields(View), closed.jaxpr.invars, strict=True)
    ]
    return lambda disks: bool(evaluate(*(name and view(disks, name) for name in names))[0])
