"""The kernels of samples and volume moves, and the axial loop, against plainer ways."""

import itertools
import sys
from dataclasses import replace

import cloudpickle
import jax
import numpy as np
import pytest
from scipy import integrate, stats

import bigboro_jax as bb
from bigboro_jax import streams
from bigboro_jax.equilibrium.worker.observables import observe
from bigboro_jax.equilibrium.worker.volume_move import draw_volume
from bigboro_jax.kernels import markov
from bigboro_jax.kernels.arrays import pack, vec
from bigboro_jax.kernels.draws import Stream
from bigboro_jax.kernels.model import frame_of, model_of
from bigboro_jax.kernels.neighbours import nearest
from bigboro_jax.runtime.pool import worker_pool
from bigboro_jax.system.relaxation import System

cloudpickle.register_pickle_by_value(sys.modules[__name__])


def in_worker(function, *arguments):
    with worker_pool(1) as pool:
        return pool.submit(function, *arguments).result()


def by_hand(xy, length):
    images = length * np.array([complex(*n) for n in itertools.product((-1, 0, 1), repeat=2)])
    apart = xy - xy[:, None]
    apart = (apart - length * np.rint(apart / length)).view(complex)
    bonds = (apart + images).reshape(len(xy), -1)
    bonds = np.take_along_axis(bonds, np.argsort(abs(bonds))[:, 1:7], 1)
    psi6, first = np.mean((bonds / abs(bonds)) ** 6), abs(bonds[:, 0])
    return first.max(), first.min(), psi6.real, psi6.imag


def observed(frames, lengths):
    frame = frame_of(System(frames[0], max(lengths), 1))
    closest = jax.jit(nearest.closest)
    frames_of = (frame_of(System(frames[0], length, 1)) for length in lengths)
    least = [
        float(closest(replace(own, capacity=frame.capacity), vec(xy)))
        for own, xy in zip(frames_of, frames, strict=True)
    ]
    return np.transpose(observe(frame, vec(frames), lengths)), least


@pytest.mark.parametrize("disks", [3, 72, 210])
def test_observables_are_those_of_all_pairs(disks):
    generator, start = np.random.default_rng(disks), bb.Lattice(disks, 0.45)
    # Dense, loose and dilute, and a cluster with one disk far away. Disks lie in any image.
    lengths = start.length * np.array([1, 1.5, 6, 1.7])
    frames = start.positions() + generator.uniform(-0.1, 0.1, (4, disks, 2))
    frames[:3] *= lengths[:3, None, None] / start.length
    frames[3, 0] = 1.35 * start.length
    frames -= lengths[:, None, None] * generator.integers(2, size=frames.shape)
    expected = np.array([by_hand(*pair) for pair in zip(frames, lengths, strict=True)])
    rows, closest = in_worker(observed, frames, lengths)
    assert rows == pytest.approx(expected, abs=1e-11)
    assert closest == pytest.approx(expected[:, 1], abs=1e-11)


def volumes(disks, lowests):
    def draw(cut, key):
        return draw_volume(disks, 0.5, cut, Stream(*key))[0]

    many = jax.jit(jax.vmap(draw, (None, 0)))
    return [np.array(many(2.0 * low, streams.keys(low, range(5000)))) / 2 for low in lowests]


def test_volumes_follow_the_truncated_gamma_law():
    lowests = 5, 70, 81, 90, 2000
    for lowest, drawn in zip(lowests, in_worker(volumes, 72, lowests), strict=True):
        grid = lowest + np.linspace(0, 150, 30_000)
        logs = 72 * np.log(grid) - grid
        weight = integrate.cumulative_trapezoid(np.exp(logs - logs.max()), grid, initial=0)
        assert stats.kstest(np.interp(drawn, grid, weight / weight[-1]), "uniform").pvalue > 2e-4


def both_ways(systems):
    """Each system after some events in the axial loop, and in the general one."""
    advance, ends = jax.jit(lambda m, s, key: markov.advance(m, markov.start(m, s, key), 150)), []
    for system, seed in itertools.product(systems, range(10)):
        model, space = model_of(system, bb.Straight(3), sampling=np.inf, measure=True)
        assert model.dynamics.axial
        general = replace(model, dynamics=replace(model.dynamics, axial=False))
        ends.append([advance(way, space, streams.keys(seed, [0])[0]) for way in (model, general)])
    return jax.tree.map(np.asarray, ends)


def test_the_axial_loop_makes_the_moves_of_the_general_one():
    generator, systems = np.random.default_rng(0), []
    for start in bb.Lattice(12, 0.45), bb.Lattice(12, 0.3):  # The first is about the smallest box.
        xy = start.positions() + generator.uniform(-0.1, 0.1, (12, 2))
        systems.append(System(xy, start.length, 1.0))
    for axial, general in in_worker(both_ways, systems):
        assert axial.chain.active == general.chain.active
        assert np.array_equal(axial.space.grid, general.space.grid)
        assert pack(axial.space.u) == pytest.approx(pack(general.space.u), abs=1e-6)
        assert axial.chain.virial == pytest.approx(general.chain.virial)
