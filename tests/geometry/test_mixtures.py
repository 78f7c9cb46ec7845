"""The geometry of unequal disks, in boxes that are not square."""

from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.geometry.moves import escape_move
from precise.contacts import contacts
from precise.decimals import arithmetic, unit
from precise.pairs import check_no_overlap, gap, largest_nearest_distance

pytestmark = pytest.mark.filterwarnings("error")
FILE = Path(__file__).with_name("cases") / "thinned_mixture.xyz"
X, Y, RADII = np.loadtxt(FILE, skiprows=2, usecols=(1, 2, 4)).T
XY, BOX = np.column_stack([X, Y]), np.diag([23.752839591725046, 29.691049489656304])
MIXTURE = bb.Packing.from_positions(XY, BOX, RADII)
OTHER_CELLS = [[1, 0], [1, 1]], [[1, 0], [-3, -1]], [[0, 1], [1, 0]], [[2, 1], [1, 1]]


def disguised(seed):
    """The mixture in another order, origin, orientation, unit and cell, and what undoes that."""
    random = np.random.default_rng(seed)
    order, scale, angle = random.permutation(100), 10 ** random.uniform(-2, 2), random.uniform(0, 7)
    turn = scale * np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    cell, xy = OTHER_CELLS[seed % 4] @ BOX, XY[order] + random.uniform(-9, 9, 2)
    packing = bb.Packing.from_positions(xy @ turn, cell @ turn, scale * RADII[order])
    return packing, order, scale, np.degrees(np.arctan2(cell[0, 1], cell[0, 0]))


def edges(pairs, order=range(100)):
    return sorted(sorted((order[pair[0]], order[pair[1]])) for pair in pairs)


def test_the_thinned_mixture():
    found = bb.inspect(MIXTURE)
    assert (found.contacts, found.locally_stable, found.opens) == (178, True, True)
    assert (found.rattlers, found.backbone_stable) == ([], False)
    assert (found.length, found.radius) == (None, None)
    assert "100 of radii 1 and 1.4" in str(found)
    assert len(bb.escape_modes(MIXTURE)) == 200 - 178


@pytest.mark.parametrize("seed", range(8))
def test_a_disguise_changes_nothing(seed):
    (packing, order, scale, degrees), plain = disguised(seed), bb.inspect(MIXTURE)
    found = bb.inspect(packing)
    assert edges(contacts(packing), order) == edges(contacts(MIXTURE))
    assert (found.locally_stable, found.opens, found.rattlers) == (True, True, [])
    assert found.density == pytest.approx(plain.density, rel=1e-12)
    assert float(found.deficit_angle) == pytest.approx(float(plain.deficit_angle), abs=1e-9)
    assert found.min_distance / scale == pytest.approx(plain.min_distance)
    assert largest_nearest_distance(packing) / scale == pytest.approx(2)
    if degrees % 90 == 0:  # The square set of moves is tied to the first cell vector.
        assert found.critical_range / scale == pytest.approx(plain.critical_range)
    values = bb.escape_modes(packing).singular_values / scale
    np.testing.assert_allclose(values, bb.escape_modes(MIXTURE).singular_values, rtol=1e-6)
    turned = bb.constraint_graph(packing, 0.1, 25 - degrees).edges
    expected = bb.constraint_graph(MIXTURE, 0.1, 25).edges
    assert sorted(order[turned].tolist()) == expected.tolist()


@pytest.mark.parametrize("seed", range(4))
def test_refining_keeps_the_radii_the_contacts_and_the_shape_of_the_box(seed):
    rough = disguised(seed)[0]
    fine = bb.refine(rough, 60)
    assert (fine.radii, edges(contacts(fine))) == (rough.radii, edges(contacts(rough)))
    assert max(gap(fine, pair).copy_abs() for pair in contacts(fine)) < 3 * fine.skew * unit(60)
    assert np.abs(fine.xy - rough.xy).max() < rough.tolerance
    with arithmetic(80):
        shapes = [[x / box[0][0] for x in box[1]] for box in (rough.box, fine.box)]
        assert max(abs(a - b) for a, b in zip(*shapes, strict=True)) < unit(55)


@pytest.mark.parametrize("tilt", [0, 4])
def test_the_contacts_of_a_crystal_fix_the_shape_of_its_box(tilt):
    xy = [(2 * i + j, 3**0.5 * j) for i in range(4) for j in range(4)]
    fine = bb.refine(bb.Packing.from_positions(xy, [[8, 0], [tilt, 4 * 3**0.5]]), 50)
    assert len(contacts(fine)) == 48
    with arithmetic(60):
        assert abs(fine.box[1][1] - 4 * Decimal(3).sqrt()) < unit(50)


def test_the_escape_move_is_free_and_a_fine_search_finds_no_shorter_one():
    found = escape_move(MIXTURE)
    moved = XY.copy()
    moved[found.disk] += found.move
    check_no_overlap(bb.Packing.from_positions(moved, BOX, RADII, digits=13))
    # Every free region is bounded by the rims of the excluded circles.
    rim, shortest = np.exp(1j * np.linspace(0, 2 * np.pi, 20_000)), np.inf
    for disk in range(100):
        apart = np.delete(XY, disk, axis=0) - XY[disk]
        others = (apart - BOX.diagonal() * np.rint(apart / BOX.diagonal())) @ [1, 1j]
        touch = np.delete(RADII, disk) + RADII[disk]
        near = abs(others) < touch + 2 * found.range
        others, touch = others[near], touch[near]
        trials = (others[:, None] + touch[:, None] * rim).ravel()
        size = np.maximum(abs(trials.real), abs(trials.imag))
        keep = (size > 1e-9) & (size < 2 * found.range)
        free = (abs(trials[keep, None] - others) > touch - 1e-13).all(axis=1)
        shortest = min(shortest, size[keep][free].min(initial=np.inf))
    assert found.range - 1e-9 <= shortest <= found.range + 2.8 * 2 * np.pi / 20_000


@pytest.mark.parametrize("seed", range(3))
def test_the_constraint_graph_against_longest_paths(seed):
    """Disk i can hit j unless a path through other disks keeps them further apart."""
    random = np.random.default_rng(seed)
    box, radii = np.array([[42, 0], [14, 42]]), random.uniform(1, 3, 36)
    xy = np.array(list(np.ndindex(6, 6))) / 6 @ box + random.uniform(-0.3, 0.3, (36, 2))
    packing = bb.Packing.from_positions(xy + 1, box, radii)
    images = (packing.xy + (np.array(list(np.ndindex(9, 9))) - 4)[:, None] @ box).reshape(-1, 2)
    cos, sin = np.cos(0.4), np.sin(0.4)
    expected = []
    for disk in range(36):
        x, y = ((images - packing.xy[disk]) @ [[cos, -sin], [sin, cos]]).T
        ahead = np.flatnonzero((x > -1e-9) & (x < 2 * np.hypot(14, 42)) & (abs(y) < 25))
        ahead = ahead[np.argsort(x[ahead])]
        y, r = y[ahead], radii[ahead % 36]
        squares = np.add.outer(r, r) ** 2 - np.subtract.outer(y, y) ** 2
        touch = np.where(squares > 0, np.sqrt(abs(squares)), -np.inf)
        longest = touch[0].copy()
        for k in range(1, len(ahead)):
            through = (longest[1:k] + touch[1:k, k]).max(initial=-np.inf)
            if touch[0, k] > through and ahead[k] % 36 != disk:
                expected.append([disk, ahead[k] % 36])
            longest[k] = max(longest[k], through)
    graph = bb.constraint_graph(packing, 0, np.degrees(0.4))
    assert graph.edges.tolist() == sorted(expected)


def test_an_overlap_names_both_radii_and_a_tiny_one_its_remedies():
    with pytest.raises(bb.InputError, match=r"overlap by 0\.40* at radii 1 and 1\.4"):
        bb.inspect(bb.Packing.from_positions([(0, 0), (2, 0)], 9, [1, 1.4]))
    swollen = MIXTURE.with_radii(RADII + 1e-11)
    with pytest.raises(bb.InputError, match=r"--digits 9 .* `bigboro jam"):
        bb.inspect(swollen)
    assert bb.inspect(replace(swollen, digits=9)).contacts == 178
