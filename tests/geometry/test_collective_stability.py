import numpy as np
import pytest
from scipy.optimize import linprog

from bigboro_jax.geometry import collective
from bigboro_jax.geometry.collective import forbids_escape, is_collectively_stable
from bigboro_jax.geometry.programs import escape_matrix
from bigboro_jax.geometry.stability import inspect
from precise import Packing, construct, refine, statics
from precise.contacts import contacts, deficit_angle
from precise.statics import Statics

ROOT3 = 3**0.5
KAHLE = [(1, 1), (1, -1), (-1, 1), (-1, -1), (1 + ROOT3, 0), (0, 1 + ROOT3)], 2 + 2 * ROOT3
_TURNS = np.radians([15, 105, 195, 285]) + np.pi / 4
SNUB = 2**0.5 * np.column_stack([np.cos(_TURNS), np.sin(_TURNS)]), 2**0.5 + 6**0.5


def tiled(cell, times):
    xy, side = cell
    shifts = side * np.array(list(np.ndindex(times, times)))
    return (np.array(xy) + shifts[:, None]).reshape(-1, 2), side * times


def can_move(packing):
    """By the definition: some coordinate can change while disk 0 rests and no contact closes."""
    matrix = escape_matrix(packing.disks, contacts(packing)).toarray()[:, 2:]
    aim = np.random.default_rng(0).normal(size=matrix.shape[1])
    bound = np.zeros(len(matrix))
    return any(linprog(sign * aim, -matrix, bound, bounds=(-1, 1)).fun < -1e-3 for sign in (1, -1))


@pytest.mark.parametrize("radius", [1, 0.013, 700])
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_the_kahle_core_with_its_outer_disks_on_the_boundary(radius, kind):
    xy, side = KAHLE
    found = inspect(
        Packing.from_positions((np.array(xy) * radius).astype(kind), side * radius, radius)
    )
    assert (found.disks, found.contacts, found.collectively_stable) == (6, 12, True)


@pytest.mark.parametrize("core", ["kahle", "boro"])
@pytest.mark.parametrize("layers", [0, 5])
def test_constructions_are_stable_only_locally(core, layers):
    packing = construct(core, layers=layers)
    assert can_move(packing)
    assert is_collectively_stable(packing) is False
    assert is_collectively_stable(Packing.from_positions(packing.xy, packing.length)) is False


def test_lattices_with_vacancies_against_the_definition():
    random, hard = np.random.default_rng(0), []
    for cell, times in [(SNUB, 3), (SNUB, 4), (KAHLE, 2), (KAHLE, 3)]:
        xy, side = tiled(cell, times)
        for vacancies in range(6):
            packing = Packing.from_positions(random.permutation(xy)[vacancies:], side)
            verdict = is_collectively_stable(packing)
            assert verdict is not can_move(packing)
            if len(contacts(packing)) >= 2 * packing.disks - 1 and deficit_angle(packing) > 1:
                hard.append(verdict)
                assert Statics(packing, contacts(packing), held=[0]).is_stable() is verdict
    assert set(hard) == {True, False}  # Cases that no count and no single disk decides.


def test_rows_that_slide_a_rattler_and_a_lone_disk():
    square = Packing.from_positions(2 * np.array(list(np.ndindex(3, 3))), 6)
    assert is_collectively_stable(square) is False
    xy, side = KAHLE
    assert is_collectively_stable(Packing.from_positions([*xy, (side / 2,) * 2], side)) is False
    assert is_collectively_stable(Packing.from_positions([(0, 0)], 5)) is True


def test_an_escape_is_judged_at_the_radius_that_epsilon_relaxes():
    assert forbids_escape(Packing.from_positions(*KAHLE, "0.999"))
    assert not forbids_escape(construct(layers=0))


def test_a_free_motion_is_proved_to_all_digits():
    packing = refine(Packing.from_positions(*tiled(KAHLE, 2)), 40)
    assert len(contacts(packing)) >= 2 * packing.disks - 1
    assert can_move(packing)
    assert is_collectively_stable(packing) is False


def test_too_many_disks_leave_it_open(monkeypatch):
    monkeypatch.setattr(collective, "MAX_DISKS", 5)
    monkeypatch.setattr(statics, "_MOST_WORK", 0)
    assert is_collectively_stable(Packing.from_positions(*tiled(KAHLE, 5))) is None
    assert is_collectively_stable(construct()) is False
