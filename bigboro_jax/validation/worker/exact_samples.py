"""Draw a few hard disks directly, run an algorithm from each sample, and measure both ends."""

import math
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jax import Array, lax

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.kernels import driver
from bigboro_jax.kernels.model import Model, grid_of, model_of
from bigboro_jax.kernels.neighbours.base import Neighbours
from bigboro_jax.kernels.physics.vectors import Vec, pack, vec
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.numbers import streams
from bigboro_jax.system.disks import System, collision_rate
from bigboro_jax.validation.balance_findings import DENSITY, DISKS, STEPS

LENGTH = math.sqrt(DISKS * math.pi / DENSITY)
MOST_STEPS = 100 * STEPS  # of a run that is to last a fixed time
NEAR = 2.6  # radii
_I, _J = np.triu_indices(DISKS, 1)


class Chunk(NamedTuple):
    sums: dict[str, np.ndarray]  # of a statistic before, after, and of its squared change
    moved: float  # the sum of the mean squared changes of the separations
    stuck: int


def _separations(xy: np.ndarray) -> np.ndarray:
    """Return those of all pairs, as complex numbers."""
    apart = xy[:, _J] - xy[:, _I]
    return (apart - LENGTH * np.rint(apart / LENGTH)) @ [1, 1j]


def exact_samples(generator: np.random.Generator, count: int) -> np.ndarray:
    """Place the disks uniformly, and start afresh whenever one overlaps another."""
    found = np.empty((0, DISKS, 2))
    while len(found) < count:
        xy = generator.uniform(0, LENGTH, (2**16, 1, 2))
        for _ in range(DISKS - 1):
            new = generator.uniform(0, LENGTH, (len(xy), 1, 2))
            apart = (xy - new + LENGTH / 2) % LENGTH - LENGTH / 2
            xy = np.concatenate([xy, new], axis=1)[((apart**2).sum(axis=2) > 4).all(axis=1)]
        found = np.concatenate([found, xy])
    return found[:count]


def statistics(xy: np.ndarray) -> dict[str, np.ndarray]:
    r = abs(apart := _separations(xy))
    bonds = np.where(r < NEAR, apart / r, 0)
    # The bonds of each disk, summed: an odd harmonic shows a current, which pairs cannot.
    incidence = np.eye(DISKS)[_I] - np.eye(DISKS)[_J]
    pulls, neighbours = bonds @ incidence, abs(bonds) @ abs(incidence)
    return {
        **{f"pairs closer than {d}": (r < d).sum(axis=1) for d in (2.01, 2.1, 2.3, NEAR, 3.2)},
        "the least distance": r.min(axis=1),
        "the distance of the first two disks": r[:, 0],
        f"pairs of bonds, which are below {NEAR}": (neighbours * (neighbours - 1) / 2).sum(axis=1),
        "Σ cos 2θ of the bonds": (bonds**2).real.sum(axis=1),
        "Σ sin 2θ of the bonds": (bonds**2).imag.sum(axis=1),
        "Σ cos 4θ of the bonds": (bonds**4).real.sum(axis=1),
        "Σ sin 4θ of the bonds": (bonds**4).imag.sum(axis=1),
        "Σ (a disk's Σ cos θ)³": (pulls.real**3).sum(axis=1),
        "Σ (a disk's Σ sin θ)³": (pulls.imag**3).sum(axis=1),
    }


@jax.jit
def _ends(model: Model, space: Neighbours, starts: Vec, keys: Array) -> State:
    def run(start: tuple[Vec, Array]) -> State:
        first = driver.start(model, replace(space, u=start[0]), start[1])
        return driver.advance(model, first, np.int64(MOST_STEPS))[0].bare()  # type: ignore[arg-type]

    return lax.map(run, (starts, keys))


def chunk(algorithm: Algorithm, seed: int, runs: range) -> Chunk:
    algorithm.check_box(LENGTH)
    starts = exact_samples(np.random.default_rng([seed, runs.start]), len(runs))
    system, duration = System(starts[0], LENGTH, 1.0), float(STEPS)
    if algorithm.timed:
        duration /= algorithm.step_rate(collision_rate(DISKS, 1.0, LENGTH), DISKS)
    model = model_of(system, algorithm, sampling=duration)
    space = replace(grid_of(model.frame, system), folds=False)  # type: ignore[call-arg]
    ends = jax.device_get(_ends(model, space, vec(starts), streams.keys(seed, runs)))
    if (ends.status == Status.BROKEN).any():
        raise algorithm.fault(model.dynamics.cause(ends))
    before, after = statistics(starts), statistics(xy := pack(ends.space.u))
    sums = {
        name: np.array([old.sum(), after[name].sum(), ((after[name] - old) ** 2).sum()])
        for name, old in before.items()
    }
    change = (xy - starts)[:, _J] - (xy - starts)[:, _I]
    return Chunk(sums, (change**2).sum() / len(_I), int((ends.to_sample > 0).sum()))
