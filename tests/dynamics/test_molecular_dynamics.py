"""Molecular dynamics in equilibrium. Its escape times are tested beside those of the samplers."""

import re
import sys

import cloudpickle
import jax
import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.equilibrium.job import SamplingJob
from bigboro_jax.equilibrium.worker import loop
from bigboro_jax.equilibrium.worker.live_chain import LiveChain
from bigboro_jax.kernels.dynamics import calendar
from bigboro_jax.runtime.pool import worker_pool
from bigboro_jax.system.lattice import system_of

cloudpickle.register_pickle_by_value(sys.modules[__name__])
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
MD, Z = bb.MolecularDynamics(), 4


@pytest.mark.parametrize("radii", [(2, 2), pytest.param((1, 3), marks=pytest.mark.slow)])
def test_two_disks_have_their_exact_pressure(radii):
    # With 2N and not 2N − 2 free velocities, the excess pressure would be twice as large.
    two = bb.Packing.from_positions([[0, 0], [5, 4]], [[11, 0], [2, 9]], radii)
    result = bb.run(two, MD, steps=4e4, workers=1)
    exact = (1 / 99 + 1 / (99 - 16 * np.pi)) * (2 * radii[0]) ** 2
    assert abs(result.pressure - exact) < Z * result.pressure_error < 0.02 * exact


@pytest.mark.slow
def test_72_disks_have_the_pressure_of_li_et_al():
    pressure = 6.901074  # ± 0.000071, from doi:10.1063/5.0126437
    result = bb.run(bb.Lattice(72, 0.65), MD, burn_in=1e5, steps=1e7, runs=2)
    assert abs(result.pressure - pressure) < Z * result.pressure_error < 0.002 * pressure
    assert result.trusted


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "options"),
    [
        (bb.Lattice(40, 0.5, radii=(1, 3), aspect=2), {}),
        (bb.Lattice(30, 0.1), {}),
        (bb.Lattice(30, 0.4), {"pressure": 2}),
    ],
    ids=["mixture", "gas", "NPT"],
)
def test_other_fluids_have_the_averages_of_an_event_chain(start, options):
    ours, theirs = (bb.run(start, a, burn_in=2e4, steps=3e5, **options) for a in (MD, bb.Forward()))
    name = "density" if options else "pressure"
    error = np.hypot(*(getattr(result, f"{name}_error") for result in (ours, theirs)))
    assert abs(getattr(ours, name) - getattr(theirs, name)) < Z * error < 0.05 * getattr(ours, name)
    assert ours.min_distance > 1


@pytest.mark.slow
def test_energy_and_momentum_are_conserved(tmp_path):
    bb.run(bb.Lattice(500, 0.7), MD, steps=2e6, checkpoint=tmp_path / "c.npz")
    velocities = np.load(tmp_path / "c.npz")["0/tracks2"]
    assert (velocities**2).sum() == pytest.approx(500, abs=1e-9)
    assert np.abs(velocities.sum(axis=0)).max() < 1e-10


def test_the_calendar_gives_its_least_entry_after_any_change():
    generator = np.random.default_rng(0)
    with jax.enable_x64():
        entries = generator.integers(10**9, size=1100)
        tree, change = jax.jit(calendar.calendar_of)(entries), jax.jit(calendar.changed)
        assert len(tree) == 3
        for _ in range(300):
            place = entries.argmin() if generator.random() < 0.7 else generator.integers(1100)
            entries[place] = generator.integers(10**9)
            tree, least = change(tree, np.uint32(place), entries[place])
            assert least == entries.min()


def optimised_hlo(algorithm):
    live = LiveChain(
        SamplingJob(system_of(bb.Lattice(301, 0.7)), algorithm, 0, 0, 9, 1e3, 1e3), 0, None
    )
    lowered = loop.advance.lower(live.model, live.plan, live.sampler, live.log, np.zeros(3, int))
    return lowered.compile().as_text()


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [MD, bb.HeatBath()], ids=repr)
def test_a_step_copies_no_array_of_all_disks(algorithm):
    with worker_pool(1) as pool:
        parts = pool.submit(optimised_hlo, algorithm).result().split("\n\n")
    moving = [part for part in parts if re.search(r"update-slice\S* = \w+\[301\]\S* fusion", part)]
    assert moving
    assert not any(re.search(r"\[(301|320)\S* copy\(", part) for part in moving)


def test_what_makes_no_sense_is_refused_with_the_reason():
    with pytest.raises(bb.InputError, match="side by side"):
        bb.escape_times(bb.construct(), MD, "1e-5", executor="lanes")
    for algorithm in MD, bb.HeatBath():
        with pytest.raises(bb.InputError, match=f"cannot run {algorithm.name}"):
            bb.escape_times(bb.construct(), algorithm, "1e-5", engine="rejection-free")
