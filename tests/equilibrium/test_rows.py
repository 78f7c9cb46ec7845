"""The grid of rows makes the moves that the grid of cells makes, and copies no array."""

import re
import sys
from dataclasses import replace

import cloudpickle
import jax
import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.equilibrium.job import SamplingJob
from bigboro_jax.equilibrium.worker import loop
from bigboro_jax.equilibrium.worker.live_chain import LiveChain
from bigboro_jax.kernels import driver
from bigboro_jax.kernels.model import grid_of, model_of
from bigboro_jax.kernels.neighbours.rows import Rows
from bigboro_jax.kernels.physics.vectors import pack, vec
from bigboro_jax.numbers import streams
from bigboro_jax.runtime.pool import worker_pool
from bigboro_jax.system.disks import Shape
from bigboro_jax.system.lattice import system_of

cloudpickle.register_pickle_by_value(sys.modules[__name__])
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")


def in_worker(function, *arguments):
    with worker_pool(1) as pool:
        return pool.submit(function, *arguments).result()


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def fluid(disks, radii, tilt):
    """A start whose disks lie in any image. It is stretched, so that shear makes no overlap."""
    system, generator = system_of(bb.Lattice(disks, 0.7, radii)), np.random.default_rng(disks)
    strain = (1 + 0.6 * tilt) * np.array([[1, 0], [tilt, 1]])
    box, xy = system.box @ strain, system.xy @ strain
    xy = xy - xy[0] + generator.integers(-2, 3, xy.shape) @ box  # The first disk is in a corner.
    shape = Shape(box, box) if tilt else None
    return replace(system, xy=xy, shape=shape, length=strain[0, 0] * system.length)


def both_ways(system, algorithm, steps):
    """The unwrapped positions after some steps with rows and with cells, for many seeds."""

    @jax.jit
    def advance(model, space, key):
        return driver.advance(model, driver.start(model, space, key), steps)[0].space

    ends = []
    for largest in system.length, None:
        model = model_of(system, algorithm, sampling=1e9)
        space = grid_of(model.frame, system, largest)
        assert isinstance(space, Rows) == bool(largest)
        space = replace(space, images=vec(np.zeros_like(system.xy)))
        spaces = [advance(model, space, key) for key in streams.keys(0, range(200))]
        ends.append(np.array([pack(s.u) + pack(s.images) @ system.cell for s in spaces]))
    return ends


@pytest.mark.parametrize(
    ("algorithm", "steps", "disks", "radii", "tilt"),
    [
        (bb.Forward(), 20, 40, (1, 1.4), 0.3),
        (bb.MetropolisSquare(0.7), 2000, 26, 1, 0),
        slow(bb.Newtonian(), 20, 26, 1, 0),
        slow(bb.Straight(3), 20, 99, (1, 3), 0),
        slow(bb.MetropolisGlobal(), 5000, 99, (1, 3), 0.4),
        slow(bb.MetropolisCross(1), 2000, 60, (1, 1.2, 2), 0),
    ],
)
def test_rows_make_the_moves_of_cells(algorithm, steps, disks, radii, tilt):
    system = fluid(disks, radii, tilt)
    rows, cells = in_worker(both_ways, system, algorithm, steps)
    assert (abs(cells - system.xy).max(axis=(1, 2)) > 1e-3).all()
    assert rows == pytest.approx(cells, abs=1e-6)


@pytest.mark.slow
def test_reflections_keep_the_speed_among_many_disks(tmp_path):
    # A bias from the 17 bits of the tag would add up to about 1e-5, and chance to about 1e-8.
    bb.run(bb.Lattice(10**5, 0.7), bb.Reflective(), steps=3e6, checkpoint=tmp_path / "c.npz")
    assert np.hypot(*np.load(tmp_path / "c.npz")["0/velocity"]) == pytest.approx(1, abs=3e-7)


def optimised_hlo(algorithm):
    system = system_of(bb.Lattice(301, 0.7, (1, 1.4)))
    live = LiveChain(SamplingJob(system, algorithm, 0, 0, 9, 1e3, 1e3, trajectory=True), 0, None)
    lowered = loop.advance.lower(live.model, live.plan, live.sampler, live.log, np.zeros(3, int))
    return lowered.compile().as_text(), len(live.sampler.state.space.grid)


@pytest.mark.parametrize("algorithm", [bb.MetropolisCross(0.3), slow(bb.Newtonian())], ids=repr)
def test_a_step_takes_the_same_time_for_any_number_of_disks(algorithm):
    hlo, size = in_worker(optimised_hlo, algorithm)
    writes = rf"update-slice\S* = f64\[{size}\]"
    moving = [part for part in hlo.split("\n\n") if re.search(writes, part)]
    assert moving
    assert not any(re.search(rf"\[(301|{size})\]\S* copy\(", part) for part in moving)
