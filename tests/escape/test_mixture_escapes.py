"""Escapes of unequal disks, and in boxes that are not squares."""

import itertools
from dataclasses import replace
from decimal import Decimal
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import stats

import bigboro_jax as bb
from bigboro_jax.escape.engines.loneliest import loneliest
from bigboro_jax.escape.job import escape_job
from bigboro_jax.functional import escape_batch, escape_problem
from bigboro_jax.kernels.model import frame_of
from bigboro_jax.kernels.neighbours import lists
from bigboro_jax.kernels.physics.vectors import vec
from bigboro_jax.system import tables
from precise.decimals import arithmetic

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
ALPHA = 5e-4
CROSS = bb.MetropolisCross(0.03)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@cache
def thinned():
    path = Path(__file__).parents[1] / "geometry" / "cases" / "thinned_mixture.xyz"
    return bb.refine(bb.read_packing(path), 50)


@cache
def oblique(ratio):
    """A thinned jam in a tilted box, whose cell vectors are not the shortest."""
    random, box = np.random.default_rng(0), np.array([[40.0, 0], [57, 36]]) * ratio
    radii = np.where(np.arange(40) % 4, 1, ratio)
    sites = (np.indices((8, 5)).reshape(2, -1).T / [8, 5]) @ box + random.random((40, 2))
    # Forty equal disks would crystallise in this box.
    return bb.thin(bb.jam(bb.Packing.from_positions(sites[:37], box, radii[:37])))


def ratios(system, u):
    """r/(σi + σj) of each disk's nearest, by a search through all pairs and images."""
    xy, images = system.xy + u, np.array(list(itertools.product((-1, 0, 1), repeat=2)))
    apart = xy - xy[:, None]
    apart -= np.rint(apart @ np.linalg.inv(system.cell)) @ system.cell
    distances = np.linalg.norm(apart[:, :, None] + images @ system.cell, axis=-1).min(axis=-1)
    return distances / np.add.outer(system.radii, system.radii) + 99 * np.eye(len(xy))


@pytest.mark.parametrize(
    ("algorithm", "epsilon", "mean", "error"),
    [
        (bb.Forward(), "1e-30", 276_340, 810),
        slow(bb.Straight(0.05), "1e-5", 117_090, 810),
        slow(CROSS, "1e-4", 930_000, 21_000),
    ],
    ids=str,
)
def test_mean_escape_times_are_those_of_an_independent_program(algorithm, epsilon, mean, error):
    result = bb.escape_times(thinned(), algorithm, epsilon, runs=128, workers=1)
    assert abs(result.mean - mean) < 3.5 * np.hypot(error, result.mean_error)
    assert result.batched_share > 0.4


def test_doubles_reach_1e_300():
    packing = bb.refine(thinned(), 320)
    low, middle, high = (
        bb.escape_times(packing, bb.Forward(), f"1e-{decades}", runs=16, workers=1)
        for decades in (20, 160, 300)
    )
    error = np.linalg.norm([low.mean_error, 2 * middle.mean_error, high.mean_error])
    assert abs(low.mean + high.mean - 2 * middle.mean) < 4 * error < 0.02 * high.mean


def described_anew(packing, how):
    points, (first, second), radii = list(packing.positions), packing.box, list(packing.radii)
    with arithmetic():
        if how == "relabelled":
            points, radii = points[::-1], radii[::-1]
        elif how == "other cell vectors":
            second = second[0] - 3 * first[0], second[1]
        else:
            c, s = map(Decimal, ("0.6", "0.8") if how == "turned" else ("2.5", "0"))
            *points, first, second = [
                (c * x - s * y, s * x + c * y) for x, y in (*points, first, second)
            ]
            radii = [radius * (c * c + s * s).sqrt() for radius in radii]
    return bb.Packing.from_positions(points, [first, second], radii, digits=packing.digits - 2)


@pytest.mark.parametrize("how", ["relabelled", "turned", "rescaled", "other cell vectors"])
def test_another_description_of_the_packing_changes_nothing(how):
    given, other = (
        bb.escape_times(packing, CROSS, "1e-3", runs=200, workers=1)
        for packing in (thinned(), described_anew(thinned(), how))
    )
    if how == "relabelled":
        assert stats.ks_2samp(given.times, other.times).pvalue > ALPHA
    else:
        assert (given.times == other.times).all() and (given.disks == other.disks).all()


@pytest.mark.parametrize("ratio", [1, 1.4, 3])
def test_no_table_misses_a_neighbour_within_its_reach(ratio):
    system, random = (
        escape_job(oblique(ratio), bb.Forward(), "1e-3").system,
        np.random.default_rng(1),
    )
    own, wide = np.arange(len(system.xy)), tables.wide_table(system, 2.2)
    assert tables.caged_table(system, 2.2).reach > 0.9 * tables.CAGED_REACH and wide.reach > 1
    listed = (wide.disk[:, :, None] == own).any(axis=1)
    for _ in range(30):
        angles = random.uniform(0, 2 * np.pi, len(own))
        u = wide.reach * np.column_stack([np.cos(angles), np.sin(angles)])
        near = ratios(system, u)
        assert near[~listed].min(initial=2) > 1.1 / system.radius
        disk, gap = loneliest(system, vec(u[None]))
        assert disk[0] == near.min(axis=1).argmax()
        assert gap[0] == pytest.approx(2 * system.radius * (near.min(axis=1).max() - 1))


@pytest.mark.parametrize("ratio", [slow(1.4), 3])
def test_lists_leave_a_skin_that_no_unlisted_disk_is_within(ratio):
    system = escape_job(oblique(ratio), bb.Forward(), "1e-3").system
    length, radii = tables.list_length(system, 2.2), system.radii
    with jax.enable_x64():
        frame, space = (
            frame_of(system, 2.2, fixed_grid=True),
            lists.unfilled(vec(0 * system.xy), length),
        )
        space = jax.device_get(jax.jit(lambda space: space.refreshed(frame))(space))
    listed = (space.neighbours[:, :, None] == np.arange(len(radii))).any(axis=1)
    beyond = (ratios(system, 0) - 1.1 / system.radius) * np.add.outer(radii, radii)
    assert tables.LEAST_SKIN <= space.skin <= beyond[~listed].min() + 1e-12


def test_the_length_of_a_list_bounds_the_disks_that_fit_in_one_ring():
    system = escape_job(oblique(3), bb.Forward(), "1e-3").system
    lengths = [
        tables.list_length(replace(system, sizes=1 + (system.sizes - 1) * part), 2.2)
        for part in (0, 0.2, 0.5, 1)
    ]
    assert lengths == [8, 8, 12, 16]
    assert tables.list_length(system, 4) is None


@pytest.mark.slow
@pytest.mark.parametrize("ratio", [1, 3])
@pytest.mark.parametrize(
    "algorithm", [bb.Forward(), bb.Newtonian(refresh=0.01), CROSS, bb.MetropolisGlobal()], ids=str
)
def test_every_kernel_gives_the_same_escapes_in_an_oblique_box(algorithm, ratio):
    # At a small ε equal disks leave global moves hardly any hole, and the runs take half an hour.
    case = oblique(ratio), algorithm, "0.05" if algorithm == bb.MetropolisGlobal() else "1e-3"
    assert bb.inspect(case[0]).opens
    loop = bb.escape_times(*case, runs=400, executor="loop", seed=1)
    lanes = bb.escape_times(*case, runs=256)
    with jax.enable_x64():
        keys = jax.random.split(jax.random.key(0), 128)
        table = jax.device_get(escape_batch(escape_problem(*case), keys))
    for times in lanes.times, table.times:
        assert stats.ks_2samp(times, loop.times).pvalue > ALPHA
    system = escape_job(*case).system
    nearest = np.array([ratios(system, u).min(axis=1) for u in table.displacements])
    assert nearest.min() > 1 - 1e-12
    assert (nearest.max(axis=1) * system.radius > 1.1).all()
    assert (nearest.argmax(axis=1) == table.disks).all()


@pytest.mark.parametrize(
    ("ratio", "algorithm"),
    [(None, CROSS), slow(3, CROSS), slow(3, bb.MetropolisSquare(0.03))],
    ids=str,
)
def test_the_rejection_free_engine_agrees_with_the_fast_one(ratio, algorithm):
    case = oblique(ratio) if ratio else thinned(), algorithm, "1e-4"
    skipped = bb.escape_times(*case, runs=200 if ratio else 30, engine="rejection-free", workers=1)
    plain = bb.escape_times(*case, runs=128, seed=1, workers=1)
    assert stats.ks_2samp(skipped.times, plain.times).pvalue > ALPHA
