"""The algorithms and their parameters, one module a kind. Each engine implements them itself."""

from dataclasses import MISSING, fields
from typing import Any

from bigboro_jax.algorithms.base import Algorithm, checked
from bigboro_jax.algorithms.event_chains import (
    EventChain,
    EventChainAlgorithm,
    Forward,
    Newtonian,
    Reflective,
    Straight,
)
from bigboro_jax.algorithms.metropolis import (
    Metropolis,
    MetropolisAlgorithm,
    MetropolisCross,
    MetropolisGlobal,
    MetropolisSquare,
)
from bigboro_jax.algorithms.molecular import MolecularDynamics
from bigboro_jax.algorithms.samplers import HeatBath, Sampler, SamplerAlgorithm
from bigboro_jax.numbers import parse
from precise import InputError

__all__ = [
    "BUILT_IN",
    "Algorithm",
    "EventChain",
    "EventChainAlgorithm",
    "Forward",
    "HeatBath",
    "Metropolis",
    "MetropolisAlgorithm",
    "MetropolisCross",
    "MetropolisGlobal",
    "MetropolisSquare",
    "MolecularDynamics",
    "Newtonian",
    "Reflective",
    "Sampler",
    "SamplerAlgorithm",
    "Straight",
    "checked",
    "named",
]

BUILT_IN: dict[str, type[Algorithm]] = {
    kind.name: kind
    for kind in (
        MetropolisCross,
        MetropolisSquare,
        MetropolisGlobal,
        Straight,
        Reflective,
        Forward,
        Newtonian,
        HeatBath,
        MolecularDynamics,
    )
}


def named(name: str, **parameters: Any) -> Algorithm:
    """Make the built-in algorithm of that name. A parameter that is None counts as not given."""
    kind = BUILT_IN[parse.choice("algorithm", name, tuple(BUILT_IN))]
    given = {key: value for key, value in parameters.items() if value is not None}
    taken = {item.name: item.default is MISSING for item in fields(kind) if item.init}

    def spelt(key: str) -> str:
        return f"{key} (--{key.replace('_', '-')})"

    for key in given.keys() - taken.keys():
        offer = f"It takes {' and '.join(map(spelt, taken))}." if taken else "It has no parameter."
        raise InputError(f"{name} does not take {spelt(key)}. {offer}")
    for key, required in taken.items():
        if required and key not in given:
            raise InputError(f"{name} needs {spelt(key)}. Give a positive number, such as 0.01.")
    return kind(**given)
