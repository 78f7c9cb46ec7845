"""The view of both engines, against decimal arithmetic."""

from dataclasses import fields, replace
from decimal import Decimal, localcontext
from pathlib import Path

import jax
import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.escape.engines.precise_rules import PreciseView
from bigboro_jax.escape.job import reference
from bigboro_jax.kernels.physics.vectors import vec
from bigboro_jax.kernels.physics.view import View, scene_of
from bigboro_jax.system import relaxation
from bigboro_jax.validation.worker.stepped_run import precise_disks
from precise.contacts import contacts
from precise.units import magnified, own_radius

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
MIXTURE = Path(__file__).parents[1] / "geometry" / "cases" / "thinned_mixture.xyz"


def tilted():
    """The mixture in other units, with other cell vectors of the same lattice."""
    packing = magnified(bb.refine(bb.read_packing(MIXTURE), 60), Decimal("0.25"))
    (width, zero), (_, height) = packing.box
    box = (width, zero), (width, height)
    return bb.Packing.exactly(packing.positions, box, packing.digits, packing.radii)


def views(given, epsilon, u):
    """Return the fast and the precise engine's view at the displacements u, which are in radii."""
    system, packing, radius = relaxation.general_start(given, epsilon)
    with jax.enable_x64():
        fast = scene_of(relaxation.with_contacts(system, packing, radius)).view(vec(u))
    start = replace(reference(packing, Decimal(epsilon), Decimal(0)), unit=own_radius(given))
    view, disks = PreciseView(start), precise_disks(start, u)
    precise = View(*(view(disks, item.name).astype(float) for item in fields(View)))
    return packing, (jax.device_get(fast), precise)


@pytest.mark.parametrize(
    ("make", "epsilon"), [(bb.construct, "1e-300"), (bb.construct, "1e-3"), (tilted, "1e-30")]
)
def test_gaps_have_full_relative_precision(make, epsilon):
    given = make()
    u = np.random.default_rng(0).uniform(-0.5, 0.5, (given.disks, 2)) * float(epsilon)
    packing, both = views(given, epsilon, u)
    unit, expected = own_radius(given), []
    with localcontext(prec=700):
        for i, j, dx, dy in contacts(packing):
            x, y = (
                r + Decimal(b) - Decimal(a) for r, a, b in zip((dx, dy), u[i], u[j], strict=True)
            )
            touching = (packing.radii[i] + packing.radii[j]) * (1 - Decimal(epsilon))
            expected.append(float(unit * ((x * x + y * y).sqrt() - touching)))
    assert len(expected) == (164 if given.disks == 96 else 178)
    for view in both:
        np.testing.assert_allclose(view.gaps, expected, rtol=2e-15)
        np.testing.assert_allclose(view.displacements, float(unit) * u, rtol=1e-15)


@pytest.mark.parametrize("make", [bb.construct, tilted])
def test_positions_are_wrapped_into_the_users_box_and_displacements_are_not(make):
    given = make()
    u = np.random.default_rng(1).normal(0, 100, (given.disks, 2))
    moved, inverse = float(own_radius(given)) * u, np.linalg.inv(given.float_box)
    fast, precise = views(given, "1e-9", u)[1]
    np.testing.assert_allclose(fast.gaps, precise.gaps, rtol=1e-13)
    for view in fast, precise:
        np.testing.assert_allclose(view.displacements, moved, rtol=1e-15)
        np.testing.assert_allclose(view.box, given.float_box, rtol=1e-15)
        np.testing.assert_allclose(view.radii, given.float_radii * (1 - 1e-9), rtol=1e-15)
        expected = (given.xy + moved) @ inverse % 1 @ given.float_box
        np.testing.assert_allclose(view.positions, expected, atol=1e-12)
