import itertools
import math
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from bigboro_jax.geometry.constraints import constraint_graph
from bigboro_jax.geometry.modes import escape_modes
from bigboro_jax.geometry.stability import critical_range, escape_move, inspect
from precise import InputError, Notice, Packing, construct
from precise.contacts import check_no_overlap, deficit_angle
from precise.decimals import arithmetic, wrap

ROOT3, CORNER = math.sqrt(3), 2 + math.sqrt(6) / 2 + 1 / math.sqrt(2)
KAHLE = [(1, 1), (1 + ROOT3, 0)]
BORO = [(math.sqrt(2), 0), (2 + math.sqrt(2), 0), (CORNER, CORNER - 2), (CORNER, CORNER)]


def from_floats(xy, length, radius=1):
    points = tuple(tuple(Decimal(x) for x in point) for point in np.mod(xy, length).tolist())
    return Packing(points, Decimal(length), 13, Decimal(radius))


def core(seeds, half):
    signs = list(itertools.product((1, -1), repeat=2))
    places = [(s * u, t * v) for x, y in seeds for u, v in ((x, y), (y, x)) for s, t in signs]
    return from_floats(np.unique(np.mod(np.add(places, half), 2 * half), axis=0), 2 * half)


def lattice(side):
    return from_floats(2.0 * np.array(list(np.ndindex(side, side))), 2 * side)


def displaced(packing, moves, digits):
    with arithmetic():
        points = tuple(
            tuple(wrap(x + Decimal(u), packing.length) for x, u in zip(p, move, strict=True))
            for p, move in zip(packing.positions, moves.tolist(), strict=True)
        )
    return replace(packing, positions=points, digits=digits, recipe=None)


def nearest_images(vectors, length):
    return vectors - length * np.round(vectors / length)


@pytest.mark.parametrize(
    ("seeds", "half", "disks"),
    [(BORO, CORNER + 1, 20), (KAHLE, 1 + ROOT3, 6), (KAHLE, 2 + ROOT3, 8)],
)
def test_the_cores_alone_are_locally_stable(seeds, half, disks):
    found = inspect(core(seeds, half))
    assert (found.disks, found.locally_stable) == (disks, True)


def test_the_tight_kahle_core_is_collectively_stable():
    assert len(escape_modes(core(KAHLE, 1 + ROOT3))) == 2


def test_the_standard_packing():
    found = inspect(construct())
    assert (found.contacts, found.locally_stable, found.min_distance) == (164, True, 2)
    assert float(found.deficit_angle) == pytest.approx(0.4915, abs=5e-5)
    assert found.critical_range == pytest.approx(0.0172, abs=5e-5)


def test_configurations_without_an_escape_move():
    packing = construct()
    holed = replace(packing, positions=packing.positions[:-1], recipe=None)
    for loose in (holed, replace(packing, radius=Decimal("0.999"))):
        assert not inspect(loose).locally_stable
        assert critical_range(loose) is None
    for side in (1, 2, 4):
        found = inspect(lattice(side))
        assert (found.contacts, found.locally_stable) == (2 * side**2, True)
        assert (found.deficit_angle, found.critical_range) == (90, None)


def test_an_angle_that_the_digits_cannot_resolve_is_reported():
    with pytest.warns(Notice, match="180° as far as"):
        assert not inspect(from_floats([[0, 0], [2, 0]], 4)).locally_stable


@pytest.mark.parametrize(
    "make",
    [
        construct,
        lambda: construct("boro", "circle", 4),
        lambda: construct(layers=3, phi="0.5"),
        lambda: core(BORO, CORNER + 1),
        lambda: core(KAHLE, 2 + ROOT3),
    ],
)
def test_the_escape_move_is_free_and_a_fine_search_finds_no_shorter_one(make):
    packing = make()
    found, length = escape_move(packing), float(packing.length)
    moves = np.zeros((packing.disks, 2))
    moves[found.disk] = found.move
    check_no_overlap(displaced(packing, moves, 13))

    # The free region starts as a thin cusp, which a grid would miss. So search along the rims
    # of the excluded circles: every free region is bounded by them.
    angles = np.linspace(0, 2 * np.pi, 40_000)
    rim, shortest = 2 * np.exp(1j * angles), np.inf
    for disk, place in enumerate(packing.xy):
        others = nearest_images(np.delete(packing.xy, disk, axis=0) - place, length) @ [1, 1j]
        others = np.concatenate([others + length * (m + 1j * n) for m, n in np.ndindex(3, 3)])
        others = others - length * (1 + 1j)
        others = others[abs(others) < 2.1 + 1.5 * found.range]
        trials = (others[:, None] + rim).ravel()
        size = np.maximum(abs(trials.real), abs(trials.imag))
        keep = (size > 1e-9) & (size < 1.1 * found.range)
        free = (abs(trials[keep, None] - others) > 2 - 1e-13).all(axis=1)
        shortest = min(shortest, size[keep][free].min(initial=np.inf))
    assert found.range - 1e-9 <= shortest <= found.range + 2 * angles[1]


def test_the_critical_range_of_a_packing_too_flat_for_doubles():
    packing = construct(layers=20, phi="0.01", precision=10)
    expected = 2 * math.radians(deficit_angle(packing))
    assert expected < 1e-30
    assert critical_range(packing) / expected == pytest.approx(1)


@pytest.mark.parametrize(
    ("arguments", "count"),
    [({}, 28), ({"core": "boro"}, 44), ({"layers": 8, "phi": "1e-4", "precision": 10}, 52)],
)
def test_escape_modes(arguments, count):
    modes = escape_modes(construct(**arguments))
    packing = construct(**arguments | {"precision": 80})
    assert len(modes) == count
    np.testing.assert_allclose(modes.basis @ modes.basis.T, np.eye(count), atol=1e-12)
    np.testing.assert_allclose(modes.matrix @ modes.basis.T, 0, atol=1e-12)
    np.testing.assert_allclose(
        modes.basis[:2] * packing.disks**0.5, np.tile(np.eye(2), packing.disks)
    )
    exact = np.linalg.svd(modes.matrix.toarray(), compute_uv=False)
    np.testing.assert_allclose(modes.singular_values, exact, rtol=1e-8)

    # In exact arithmetic, to 1e-12 of the step. A direction that is not a mode must fail.
    step, digits = float(modes.step), 12 - modes.step.adjusted()
    for mode in modes.basis:
        check_no_overlap(displaced(packing, step * mode.reshape(-1, 2), digits))
    wrong = modes.basis[-1] + 1e-6 * np.random.default_rng(0).normal(size=2 * packing.disks)
    with pytest.raises(InputError, match="overlap"):
        check_no_overlap(displaced(packing, step * wrong.reshape(-1, 2), digits))


def test_modes_with_dependent_contacts_no_contacts_and_few_digits():
    assert len(escape_modes(lattice(4))) == 8  # Each row and each column slides.
    assert len(escape_modes(from_floats([[0, 0], [3, 3]], 9))) == 4
    assert len(escape_modes(replace(construct(precision=5), recipe=None))) == 28
    with pytest.raises(InputError, match="at most 2500"):
        escape_modes(lattice(51))


def collisions(packing, radius, degrees, events):
    """The pairs that collide when random disks move along one direction, by brute force."""
    random, length, xy = np.random.default_rng(1), float(packing.length), packing.xy.copy()
    forward = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    images = length * (np.array(list(np.ndindex(7, 7))) - 3)
    seen = set()
    for disk in random.integers(packing.disks, size=events):
        sign = random.choice([1, -1])  # A collision backwards is an edge read the other way.
        along = sign * forward
        r = (xy - xy[disk])[:, None] + images
        x, y = r @ along, r @ [-along[1], along[0]]
        ahead = (x > 0) & (abs(y) < 2 * radius)
        ahead[disk] = False
        flight = np.where(ahead, x - np.sqrt(abs(4 * radius**2 - y**2)), np.inf).min(axis=1)
        seen.add((int(disk), int(flight.argmin()))[::sign])
        xy[disk] = (xy[disk] + along * flight.min() * random.choice([0.5, 1])) % length
    return seen


@pytest.mark.parametrize(("epsilon", "degrees"), [(0.25, 0), (0.1, 90), (0.3, 45), (0.25, 200)])
def test_the_constraint_graph_is_the_set_of_collisions(epsilon, degrees):
    packing = core(BORO, CORNER + 1)
    graph = constraint_graph(packing, epsilon, degrees)
    assert set(map(tuple, graph.edges.tolist())) == collisions(packing, 1 - epsilon, degrees, 6000)
    assert np.bincount(graph.edges[:, 0]).max() <= 3
    ends = packing.xy[graph.edges[:, 0]] + graph.vectors - packing.xy[graph.edges[:, 1]]
    np.testing.assert_allclose(nearest_images(ends, float(packing.length)), 0, atol=1e-12)


def test_rows_that_only_graze_are_not_constrained():
    graph = constraint_graph(lattice(3), "1e-30")
    np.testing.assert_allclose(graph.vectors, [[2, 0]] * 9, atol=1e-14)
    with pytest.raises(InputError, match="epsilon"):
        constraint_graph(lattice(3), 1)


@pytest.mark.slow
def test_escape_modes_of_100_layers():
    assert len(escape_modes(construct(layers=100))) == 2 * 1996 - 3204
