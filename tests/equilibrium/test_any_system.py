"""Equilibrium runs of mixtures and in boxes that are not square."""

from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import bigboro_jax as bb
from bigboro_jax.system.lattice import system_of
from precise.proximity import periodic_pairs

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
Z = stats.t.isf(1e-4, 30)  # The errors are themselves estimated.
MIXTURE = Path(__file__).parents[1] / "formats" / "cases" / "mixture_tilted.xyz"
THINNED = Path(__file__).parents[1] / "geometry" / "cases" / "thinned_mixture.xyz"
# βPV/N of that mixture and its error, from an independent ECMC program that compares all pairs.
FACTOR = 9.8792, 0.0025
# Li, Nishikawa, Höllmer, Carillo, Maggs and Krauth (2022), doi:10.1063/5.0126437, for N = 72.
RECTANGLE = {0.65: 6.945931, 0.67: 7.98553}
TWO = bb.Packing.from_positions([[1, 1], [6, 5]], [[11, 0], [3, 9]], [1, 3])


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def least_ratio(xy, box, radii):
    """The least r/(σi + σj), own images included."""
    rows = periodic_pairs(xy, box, 4 * radii.max())
    i, j = rows.T[:2]
    return (np.hypot(*(xy[j] + rows[:, 2:] @ box - xy[i]).T) / (radii[i] + radii[j])).min()


@pytest.mark.parametrize(
    "algorithm", [bb.Forward(), slow(bb.Straight(9)), slow(bb.Reflective()), slow(bb.Newtonian(30))]
)
def test_two_disks_have_their_exact_pressure(algorithm):
    result = bb.run(TWO, algorithm, steps=4e4, burn_in=1000)
    exact = 1 / 99 + 1 / (99 - 16 * np.pi)
    assert abs(result.pressure - 4 * exact) < Z * result.pressure_error < 0.02 * 4 * exact
    assert result.compressibility_factor == pytest.approx(result.pressure / 4 * 99 / 2)
    assert result.compressibility_factor_error == pytest.approx(result.pressure_error / 4 * 99 / 2)
    assert result.trusted


def test_npt_gives_the_exact_density_of_two_unequal_disks():
    # At this pressure a box that is narrower than twice σ1 + σ2 has a weight below 1e-3.
    def moment(power):
        weight = lambda v: v ** (1 + power) * (v - 16 * np.pi) * np.exp(-0.01 / 4 * v)  # noqa: E731
        return integrate.quad(weight, 16 * np.pi, 2e4)[0]

    result = bb.run(TWO, bb.MetropolisSquare(20), pressure=0.01, steps=1e5, burn_in=100)
    exact = 10 * np.pi * moment(-1) / moment(0)
    assert abs(result.density - exact) < Z * result.density_error < 0.05 * exact


@pytest.mark.slow
def test_npt_keeps_a_disk_from_overlapping_its_own_image():
    start = bb.Lattice(2, 0.2, radii=(1, 3), aspect=4)
    result = bb.run(start, bb.MetropolisSquare(3), pressure=20, steps=5000)
    assert 6 <= result.samples[0].box[:, 0, 0].min() < 6.001


@pytest.mark.parametrize("density", [0.65, slow(0.67)])
def test_a_rectangle_has_the_published_pressure(density):
    start = bb.Lattice(72, density, aspect=3**0.5 / 2)
    result = bb.run(start, bb.Forward(), steps=2e6, burn_in=2e5)
    assert abs(result.pressure - RECTANGLE[density]) < Z * result.pressure_error < 0.1
    assert result.trusted


@pytest.mark.parametrize(
    "algorithm", [bb.Forward(), slow(bb.Straight(5)), slow(bb.Reflective()), slow(bb.Newtonian())]
)
def test_the_tilted_mixture_has_the_independent_pressure(algorithm):
    result = bb.run(bb.read_packing(MIXTURE), algorithm, steps=2e6, burn_in=1e5)
    error = np.hypot(result.compressibility_factor_error, FACTOR[1])
    assert abs(result.compressibility_factor - FACTOR[0]) < Z * error < 0.1
    assert result.trusted
    final = result.final()
    assert (final.radii, final.box) == (
        bb.read_packing(MIXTURE).radii,
        bb.read_packing(MIXTURE).box,
    )
    assert result.min_distance == pytest.approx(
        least_ratio(final.xy, final.float_box, result.radii)
    )


def described_otherwise(packing, change):
    xy, box, radii = packing.xy, packing.float_box, packing.float_radii
    order = np.random.default_rng(0).permutation(len(xy))
    turn = np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
    return bb.Packing.from_positions(
        *{
            "relabelled": (xy[order], box, radii[order]),
            "turned": (xy @ turn, box @ turn, radii),
            "rescaled": (0.37 * xy, 0.37 * box, 0.37 * radii),
            "other cell": (xy, [[2, 1], [3, 2]] @ box, radii),
        }[change]
    )


@pytest.mark.parametrize("change", ["relabelled", "turned", "rescaled", "other cell"])
def test_another_description_of_the_system_changes_nothing(change):
    packing = bb.read_packing(MIXTURE)
    first, second = (
        bb.run(start, bb.Forward(), steps=3e5, seed=seed)
        for seed, start in enumerate([packing, described_otherwise(packing, change)])
    )
    assert second.density == pytest.approx(first.density)
    one, other = first.samples[0], second.samples[0]
    assert other.distance[0] / second.radius == pytest.approx(one.distance[0] / first.radius)
    assert other.min_distance[0] == pytest.approx(one.min_distance[0])
    assert abs(other.psi6[0]) == pytest.approx(abs(one.psi6[0]))
    error = np.hypot(first.pressure_error, second.pressure_error)
    assert abs(first.pressure - second.pressure) < Z * error


def test_rescaling_by_a_power_of_two_gives_the_same_chain():
    packing = bb.read_packing(MIXTURE)
    small = bb.Packing.from_positions(
        packing.xy / 8, packing.float_box / 8, packing.float_radii / 8
    )
    large = bb.Packing.from_positions(packing.xy, packing.float_box, packing.float_radii)
    first, second = (bb.run(start, bb.Forward(), steps=40) for start in (large, small))
    assert second.final().xy * 8 == pytest.approx(first.final().xy, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("pressure", [None, 5])
def test_a_jammed_mixture_melts_without_overlaps(pressure):
    packing = bb.refine(bb.read_packing(THINNED), 50)
    options = {"epsilon": "1e-20", "steps": 1e6, "trajectory": True, "pressure": pressure}
    result = bb.run(packing, bb.Forward(), sampling_time=200, **options)
    samples = result.samples[0]
    assert samples.distance.max() > 2.2
    for xy, box in zip(samples.positions[::20], samples.box[::20], strict=True):
        assert least_ratio(xy, box, result.radii) > 1 - 1e-12


@pytest.mark.parametrize(
    ("disks", "density", "radii", "aspect"),
    [
        (33, 0.8, (1, 1.4), 1),
        (4099, 0.8, (1, 1.4), 0.5),
        (200, 0.75, (0.5, 1, 1.5), 9),
        (72, 0.72, 2, 3**0.5 / 2),
        (5, 0.7, 1, 1.3),
    ],
)
def test_a_generated_start_is_what_was_asked_for(disks, density, radii, aspect):
    system = system_of(start := bb.Lattice(disks, density, radii, aspect))
    assert system.radii == pytest.approx(np.resize(radii, disks))
    assert np.pi * (system.radii**2).sum() / np.linalg.det(system.box) == pytest.approx(density)
    assert system.box[1, 1] / system.box[0, 0] == pytest.approx(aspect)
    assert least_ratio(system.xy, system.box, system.radii) > 1
    assert np.array_equal(start.positions(), system.xy)


@pytest.mark.slow
def test_straight_chains_leave_the_lattice_in_a_narrow_box():
    # From a perfect lattice, about a third of these runs gridlock in a ring round the box.
    result = bb.run(bb.Lattice(40, 0.62, aspect=5), bb.Straight(9), steps=5000, runs=40)
    assert set(result.status) == {"done"}


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [bb.Newtonian(30), bb.MetropolisCross(0.3)], ids=repr)
def test_the_largest_size_ratio_makes_no_overlap(algorithm):
    start = bb.Lattice(250, 0.75, radii=(1, 1, 1, 3), aspect=2)
    result = bb.run(start, algorithm, steps=3e5, pressure=3, trajectory=True)
    samples = result.samples[0]
    for xy, box, least in list(
        zip(samples.positions, samples.box, samples.min_distance, strict=True)
    )[::10]:
        assert least_ratio(xy, box, result.radii) == pytest.approx(least, abs=1e-12)
        assert least > 1 - 1e-12


def test_the_command_generates_a_mixture_and_resumes_it(bigboro):
    line = "run --disks 48 --radii 1,1.4 --aspect 1.5 --density 0.8 --algorithm forward --json"
    line += " --checkpoint c.npz --final last.xyz --steps"
    first, second = (bigboro(*line.split(), steps).json for steps in (1000, 20_000))
    whole = bb.run(bb.Lattice(48, 0.8, (1, 1.4), 1.5), bb.Forward(), steps=20_000)
    assert first["density"] == pytest.approx(0.8)
    assert second["compressibility_factor"] == whole.compressibility_factor
    assert second["compressibility_factor_error"] == whole.compressibility_factor_error
    assert not second["trusted"]
    assert bb.read_packing("last.xyz").radii == whole.final().radii
    other = bigboro(*line.replace("1,1.4", "1.4,1").split(), 20_000)
    assert "another start" in other.err
