"""Systems, frames and cells for any radii and any box, against a search through all pairs."""

import itertools
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import jax
import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.functional import markov_chain
from bigboro_jax.kernels.model import frame_of, grid_of
from bigboro_jax.kernels.physics.flights import flight_times
from bigboro_jax.kernels.physics.vectors import pack, vec
from bigboro_jax.system import relaxation
from precise.contacts import contacts

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
THINNED = Path(__file__).parents[1] / "geometry" / "cases" / "thinned_mixture.xyz"
BOXES = {
    "tilted": [[30, 0], [14, 22]],
    "not reduced": [[31, 0], [-83, 20]],
    "narrow": [[6.5, 0], [3, 90]],
}


@pytest.fixture(autouse=True)
def doubles():
    with jax.enable_x64():
        yield


def lattice_vectors(box):
    return np.array(list(itertools.product(range(-12, 13), range(-4, 5)))) @ box


def scattered(box, ratio, seed, disks=24):
    """Disks put down one by one, at random, wherever they fit."""
    random, box = np.random.default_rng(seed), np.array(box, float)
    radii, xy = np.linspace(ratio, 1, disks), np.empty((0, 2))
    while (count := len(xy)) < disks:
        point = random.random(2) @ box
        apart = xy[:, None] + lattice_vectors(box) - point
        if (radii[:count] + radii[count] < np.linalg.norm(apart, axis=2).T).all():
            xy = np.vstack([xy, point])
    return bb.Packing.from_positions(xy, box, radii)


def others(system, i, at):
    """The separations from `at` to every image of every other disk, and the contact distances."""
    rest = np.arange(len(system.xy)) != i
    apart = system.xy[rest, None] + lattice_vectors(system.box) - at
    return apart, (system.radii[rest] + system.radii[i])[:, None]


@pytest.mark.parametrize("box", BOXES.values(), ids=BOXES)
def test_the_nearest_image_is_the_nearest(box):
    system = relaxation.general_start(scattered(box, 1, 0, 2), None)[0]
    apart = np.random.default_rng(1).uniform(-1, 1, (2000, 2)) @ system.cell
    least = np.linalg.norm(apart[:, None] + lattice_vectors(system.cell), axis=2).min(axis=1)
    for found in system.nearest_image(apart), pack(frame_of(system).nearest_image(vec(apart))):
        assert np.allclose(np.hypot(*found.T), least, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("box", "ratio"), list(zip(BOXES.values(), [3, 1, 1.4], strict=True)))
def test_cells_miss_no_overlap_no_collision_and_no_neighbour(box, ratio):
    system, random = relaxation.general_start(scattered(box, ratio, 2), None)[0], 300
    draws, frame = np.random.default_rng(3), frame_of(system, cutoff=2.8)
    space = grid_of(frame, system)
    disks, shifts = draws.integers(24, size=random, dtype=np.uint32), draws.normal(size=(random, 2))

    def answers(i, u, v):
        cells = space.refreshed(frame)
        pairs, known = cells.ahead(frame, i, v)
        time = flight_times(pairs(None), v).min()
        near = cells.widely(frame, i)
        return (
            cells.has_room(frame, i, u),
            time,
            known,
            frame.scaled_gap(i, near.disk, near.gap).min(),
        )

    tried = system.xy[disks] + shifts
    found = jax.device_get(jax.jit(jax.vmap(answers))(disks, vec(tried), vec(shifts)))
    assert 0.1 < found[0].mean() < 0.9
    assert (found[1] < found[2]).sum() > 20
    for i, at, v, room, time, known, gap in zip(disks, tried, shifts, *found, strict=True):
        apart, touching = others(system, i, at)
        assert room == (np.linalg.norm(apart, axis=2) > touching).all()
        apart, touching = others(system, i, system.xy[i])
        approach, squares = apart @ v, (apart**2).sum(axis=2)
        root = approach**2 - (squares - touching**2) * (v @ v)
        times = (approach - np.sqrt(abs(root)))[(approach > 0) & (root > 0)] / (v @ v)
        assert known > 0
        assert min(time, known) == pytest.approx(times.min(initial=known), rel=1e-9)
        least = 4 * (squares / touching**2).min() - 4
        assert min(gap, 2.8**2 - 4) == pytest.approx(min(least, 2.8**2 - 4), rel=1e-9)


def test_cells_find_a_lonely_disk_wherever_the_disks_have_gone():
    box = BOXES["tilted"]
    system = relaxation.displacement_system(scattered(box, 1.4, 2), Decimal(1))
    space = grid_of(frame := frame_of(system, cutoff=8.0), system)

    @jax.jit
    def lonely(u, gap):
        return replace(space, u=u).refreshed(frame).lonely(frame, gap)[1]

    for seed in range(2, 8):  # The first leaves each disk with its neighbours in the packing.
        moved = replace(system, xy=relaxation.general_start(scattered(box, 1.4, seed), None)[0].xy)
        pairs = (others(moved, i, at) for i, at in enumerate(moved.xy))
        widest = max(4 * ((apart**2).sum(2) / touching**2).min() - 4 for apart, touching in pairs)
        assert widest < 8.0**2 - 4
        found = [lonely(vec(moved.xy - system.xy), widest * part) for part in (0.1, 0.999, 1.001)]
        assert found == [True, True, False]


def test_a_mixture_has_exact_gaps_and_slots_that_do_not_depend_on_epsilon():
    packing = bb.refine(bb.read_packing(THINNED), 320)
    systems = [relaxation.general_start(packing, epsilon)[0] for epsilon in ("1e-300", "1e-12")]
    assert systems[0].exact_pairs.disk.shape == systems[1].exact_pairs.disk.shape
    system, pairs = systems[0], contacts(packing)
    touching = system.exact_pairs.gap < 1e-100
    assert touching.sum() == 2 * len(pairs) == 2 * 178
    sums = system.contact_distance(np.arange(100)[:, None], system.exact_pairs.disk)
    assert np.allclose(
        system.exact_pairs.gap[touching] / sums[touching] ** 2, 2e-300, rtol=1e-12, atol=0
    )
    i, j, _, gaps = relaxation.with_contacts(system, packing, 1 - Decimal("1e-20")).contacts
    assert np.allclose(gaps / system.contact_distance(i, j) ** 2, 2e-20, rtol=1e-12, atol=0)


def test_a_chain_in_a_tilted_mixture_keeps_its_speed_and_makes_no_overlap():
    packing = scattered(BOXES["not reduced"], 2, 4)
    chain = markov_chain(packing, bb.Reflective(), sampling_time=2000)
    last = jax.jit(lambda key: chain.next_sample(chain.init(key)))(jax.random.key(0))
    view = chain.view(last)
    assert last.steps > 300
    assert last.chain.velocity.dot(last.chain.velocity) == pytest.approx(1, abs=1e-9)
    assert np.array_equal(view.box, packing.float_box)
    end = bb.Packing.from_positions(np.array(view.positions), view.box, np.array(view.radii))
    assert relaxation.smallest_gap(end) > 0
