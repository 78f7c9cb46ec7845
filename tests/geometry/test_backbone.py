"""Rattlers, contact forces, and motions that open all contacts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.geometry import forces
from bigboro_jax.geometry.backbone import subset
from bigboro_jax.geometry.collective import forbids_escape, has_stable_backbone
from bigboro_jax.geometry.forces import contact_forces, opens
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
