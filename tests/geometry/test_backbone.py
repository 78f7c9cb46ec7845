"""Rattlers, contact forces, and motions that open all contacts."""

import warnings
from dataclasses import replace
from decimal import Decimal, localcontext
from pathlib import Path

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.geometry import forces
from bigboro_jax.geometry.backbone import subset
from bigboro_jax.geometry.collective import forbids_escape, has_stable_backbone
from bigboro_jax.geometry.forces import contact_forces, opens
from precise import statics
from precise.contacts import contacts, has_zero_deficit

CASES = Path(__file__).with_name("cases")
VACANCY = bb.Packing.from_positions(2 * np.array(list(np.ndindex(4, 4)))[1:], 8)


def imbalance(packing, found):
    """The largest net force on a disk."""
    total = np.zeros((packing.disks, 2))
    for (i, j, *vector), force in zip(contacts(packing), found, strict=True):
        push = force * np.array(vector, float) / np.hypot(*map(float, vector))
        total[i] -= push
        total[j] += push
    return np.abs(total).max()


def test_one_rattler_beside_a_stable_backbone():
    packing = bb.read_packing(CASES / "one_rattler.txt")
    found = bb.inspect(packing)
    assert (len(found.rattlers), found.backbone_stable, found.opens) == (1, True, False)
    assert (found.locally_stable, found.collectively_stable) == (False, False)
    assert f"Rattlers:         1 (counted from 0: {found.rattlers[0]})" in str(found)
    assert has_stable_backbone(packing)
    assert not forbids_escape(packing)
    backbone = subset(packing, set(range(21)) - set(found.rattlers))
    assert bb.inspect(backbone).collectively_stable
    carried = contact_forces(packing)
    assert carried.min() > 0
    assert carried.mean() == pytest.approx(1)
    assert imbalance(packing, carried) < 1e-9


@pytest.mark.parametrize("places", [14, 6])
def test_a_tiling_that_is_locally_stable_but_does_not_open(places):
    exact = bb.read_packing(CASES / "tiling_488.txt")
    packing = bb.Packing.from_positions((exact.xy + 0.123456789).round(places), exact.length)
    found = bb.inspect(packing)
    assert (found.contacts, found.rattlers) == (96, [])
    assert (found.backbone_stable, found.opens) == (False, False)
    carried = contact_forces(packing)
    assert carried.min() >= 0
    assert imbalance(packing, carried) < max(1e-8, 100 * 10.0**-places)


@pytest.mark.parametrize("few", [600, 0])
@pytest.mark.parametrize("recipe", [{}, {"core": "boro"}, {"layers": 20, "phi": "0.01"}])
def test_constructed_packings_open(recipe, few, monkeypatch):
    monkeypatch.setattr(forces, "_FEW_CONTACTS", few)
    packing = bb.construct(**recipe)
    assert opens(packing) is True
    assert contact_forces(packing) is None
    assert not has_stable_backbone(packing)


def test_dependent_contacts_can_still_open():
    """A hexagon round a disk has a self-stress, but only with forces of both signs."""
    ring = 2 * np.exp(1j * np.pi / 3 * np.arange(6))
    flower = bb.Packing.from_positions([(0, 0), *zip(ring.real, ring.imag, strict=True)], 20)
    found = bb.inspect(flower)
    assert (found.contacts, found.opens, found.backbone_stable) == (12, True, False)
    assert found.rattlers == list(range(7))


def rows(*amplitudes, digits=80):
    """Rings of six disks round the box, each a zigzag. With the amplitude 0 one is straight."""
    with localcontext(prec=200):
        flattest = min(map(Decimal, amplitudes))
        step = (4 - flattest**2).sqrt()
        xy = [
            (step * n, 5 * row + n % 2 * Decimal(amplitude))
            for row, amplitude in enumerate(amplitudes)
            for n in range(6)
        ]
        return bb.Packing.from_positions(xy, (6 * step, 5 * len(amplitudes)), digits=digits)


@pytest.mark.parametrize("amplitude", ["1e-9", "3e-13", "1e-20", "1e-70"])
def test_a_zigzag_opens_however_flat_it_is(amplitude):
    with pytest.warns(bb.Notice, match="opens some contacts at only"):
        assert opens(rows(amplitude)) is True
    assert contact_forces(rows(amplitude)) is None


def test_a_zigzag_of_uneven_steps_opens_or_is_unknown(monkeypatch):
    packing = bb.read_packing(CASES / "flat_zigzag.txt", digits=50)
    with pytest.warns(bb.Notice, match="opens some contacts at only"):
        assert bb.inspect(packing).opens is True
    monkeypatch.setattr(statics, "_MOST_WORK", 0)
    assert bb.inspect(packing).opens is None
    assert "Opens:            unknown" in str(bb.inspect(packing))


def test_a_straight_row_does_not_open_and_carries_the_forces_alone():
    assert opens(rows("1e-20", digits=15)) is False
    packing = rows("1e-45", "0")  # The gaps in the zigzag's row are below the digits.
    assert opens(packing) is False
    np.testing.assert_allclose(contact_forces(packing), [0] * 6 + [1] * 6)


def test_gaps_just_above_the_digits_get_a_notice():
    packing = bb.read_packing(CASES / "near_contacts.txt")
    for function in (bb.inspect, bb.escape_modes):
        with pytest.warns(bb.Notice, match="--digits 11 .* 43 contacts and 2 rattlers"):
            function(packing)
    with warnings.catch_warnings(action="error"):
        found = bb.inspect(bb.read_packing(CASES / "near_contacts.txt", digits=11))
    assert (found.contacts, len(found.rattlers)) == (43, 2)


@pytest.mark.parametrize("name", ["one_rattler.txt", "thinned_mixture.xyz", "tiling_488.txt"])
@pytest.mark.parametrize("places", [12, 9, 6])
def test_the_notice_names_digits_that_find_all_contacts(name, places):
    exact, scale = bb.read_packing(CASES / name), 1 + 10.0**-places
    loose = bb.Packing.from_positions(scale * exact.xy, scale * exact.float_box, exact.radii)
    with pytest.warns(bb.Notice, match=f"--digits {places - 1} .* {len(contacts(exact))} contacts"):
        bb.inspect(loose)


def test_only_the_unbroken_rows_beside_a_vacancy_carry_forces():
    carried = contact_forces(VACANCY)
    assert imbalance(VACANCY, carried) < 1e-9
    assert carried.min() == 0 < carried.max()


def test_a_deficit_angle_of_zero_is_told_from_a_tiny_one():
    assert has_zero_deficit(VACANCY)
    flat = bb.construct(layers=20, phi="0.01", precision=80)
    assert not has_zero_deficit(flat)
    assert not has_zero_deficit(replace(flat, recipe=None))


def test_a_deficit_angle_of_zero_is_printed_plainly():
    sites = [(2 * x, 2 * y) for x in range(4) for y in range(4)][1:]
    with pytest.warns(bb.Notice, match="is 180°"):
        assert "Deficit angle:    0°" in str(bb.inspect(bb.Packing.from_positions(sites, 8)))
