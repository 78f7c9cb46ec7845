"""The kernels of samples and volume moves, against plainer ways."""

import sys
from dataclasses import replace

import cloudpickle
import jax
import numpy as np
import pytest
from scipy import integrate, stats

import bigboro_jax as bb
from bigboro_jax.equilibrium.worker import observables
from bigboro_jax.equilibrium.worker.observables import measure
from bigboro_jax.equilibrium.worker.volume_move import draw_volume
from bigboro_jax.kernels.model import frame_of
from bigboro_jax.kernels.neighbours import cells, nearest
from bigboro_jax.kernels.physics.draws import Stream
from bigboro_jax.kernels.physics.vectors import vec
from bigboro_jax.numbers import streams
from bigboro_jax.runtime.pool import worker_pool
from bigboro_jax.system.disks import Shape, System
from bigboro_jax.system.lattice import system_of

cloudpickle.register_pickle_by_value(sys.modules[__name__])


def in_worker(function, *arguments):
    with worker_pool(1) as pool:
        return pool.submit(function, *arguments).result()


def by_hand(system, xy):
    """d, the least distance and ψ₆, from all pairs of different disks and many of their images."""
    across, up = np.ceil(8 * system.length / np.sqrt(len(xy)) / system.widths).astype(int)
    images = np.mgrid[-across : across + 1, -up : up + 1].reshape(2, -1).T @ system.cell @ [1, 1j]
    apart = system.nearest_image(xy - xy[:, None]) @ [1, 1j]
    scale = 2 * system.radius / (system.radii + system.radii[:, None])
    bonds = ((apart[..., None] + images) * scale[..., None])[~np.eye(len(xy), dtype=bool)]
    bonds = bonds.reshape(len(xy), -1)
    bonds = np.take_along_axis(bonds, np.argsort(abs(bonds))[:, :6], 1)
    psi6, first = np.mean((bonds / abs(bonds)) ** 6), abs(bonds[:, 0])
    return first.max(), first.min(), psi6.real, psi6.imag


def measured(system, frames, lengths):
    frame = frame_of(replace(system, length=max(lengths)))
    closest = jax.jit(lambda length, xy: nearest.closest(cells.resized(frame, length), xy))
    least = [float(closest(length, vec(xy))) for length, xy in zip(lengths, frames, strict=True)]
    return np.transpose(measure(system, frame, vec(frames), lengths)), least


@pytest.mark.parametrize(
    ("disks", "radii", "aspect", "tilted"),
    [(3, 1, 1, False), (72, 1, 1, False), (30, (1, 3), 6, True), (210, (1, 2), 0.7, True)],
)
def test_observables_are_those_of_all_pairs(disks, radii, aspect, tilted):
    generator = np.random.default_rng(disks)
    system = system_of(bb.Lattice(disks, 0.45, radii, aspect))
    fractions = system.xy @ np.linalg.inv(system.box)
    if tilted:  # The sheared start is too dense for its cells, so it is also stretched.
        box = 1.5 * system.box @ [[1, 0], [0.4 * min(1, 1 / aspect), 1]]
        system = replace(system, shape=Shape(box, box), length=1.5 * system.length)
    # Dense, loose and dilute, and a cluster with one disk far away. Disks lie in any image.
    factors = np.array([1, 1.5, 6, 2.7])
    frames = np.stack([fractions, fractions, fractions, fractions / 2.7])
    frames[3, 0] = 0.7
    frames = (frames - generator.integers(2, size=frames.shape)) @ system.box
    frames = frames * factors[:, None, None] + generator.uniform(-0.1, 0.1, frames.shape)
    lengths = system.length * factors
    boxes = [replace(system, length=length) for length in lengths]
    expected = np.array([by_hand(*pair) for pair in zip(boxes, frames, strict=True)])
    rows, closest = in_worker(measured, system, frames, lengths)
    assert rows == pytest.approx(expected, abs=1e-11)
    assert closest == pytest.approx(expected[:, 1], abs=1e-11)


@pytest.mark.parametrize(("height", "tilt"), [(20, 3), (150, 0), (1500, -2.9)])
@pytest.mark.parametrize("sizes", [(1, 1), (1, 1.4, 1, 1.4), (1, 3, 1, 1, 2, 1, 1)])
def test_a_long_box_needs_no_more_images_than_a_short_one(monkeypatch, height, tilt, sizes):
    box, made, original = np.array([[6.0, 0], [tilt, height]]), [], observables._with_images
    fractions = np.random.default_rng(0).random((len(sizes), 2)) * [1, 0.1]
    fractions[0, 1] = 0.55
    xy = fractions @ box
    system = System(xy, (6 * height) ** 0.5, 0.2, sizes=np.array(sizes), shape=Shape(box, box))

    def counted(*arguments):
        made.append(len((found := original(*arguments))[0]))
        return found

    monkeypatch.setattr(observables, "_with_images", counted)
    assert observables._by_tree(xy, system) == pytest.approx(by_hand(system, xy), abs=1e-10)
    assert height < 150 or sum(made) < 80 * len(sizes)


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
