import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import bigboro_jax as bb
from bigboro_jax.statistics.series import mean_error
from bigboro_jax.system.disks import System

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
ALPHA = 2e-4
Z = stats.t.isf(ALPHA / 2, 30)  # errors are themselves estimated
# Li, Nishikawa, Höllmer, Carillo, Maggs and Krauth (2022), doi:10.1063/5.0126437, for N = 72.
PRESSURE = 6.901074
START = bb.Lattice(72, 0.65)
CHAINS = [
    bb.Straight(9),
    bb.Reflective(),
    bb.Forward(),
    bb.Newtonian(),
    bb.Newtonian(30, refresh=0.05),
]


def distances(xy, length):
    """Of all pairs, by the minimum image. Leading axes are frames."""
    i, j = np.triu_indices(xy.shape[-2], 1)
    apart = xy[..., i, :] - xy[..., j, :]
    return np.linalg.norm(apart - length * np.rint(apart / length), axis=-1)


@pytest.mark.parametrize("algorithm", CHAINS, ids=repr)
def test_pressure_is_the_published_one(algorithm):
    result = bb.run(START, algorithm, steps=2e6, burn_in=2e5, runs=2)
    assert abs(result.pressure - PRESSURE) < Z * result.pressure_error
    assert result.pressure_error < 0.03
    assert result.steps == 4.4e6


@pytest.mark.parametrize(
    ("algorithm", "disks", "density", "steps"),
    [(bb.Forward(), 12, 0.4, 30_000)]
    + [pytest.param(chain, 72, 0.65, 2e6, marks=pytest.mark.slow) for chain in CHAINS],
)
@pytest.mark.slow
def test_the_pressures_error_is_the_scatter_across_seeds(algorithm, disks, density, steps):
    start, options = bb.Lattice(disks, density), {"steps": steps, "burn_in": steps / 10}
    results = [bb.run(start, algorithm, seed=seed, **options) for seed in range(40)]
    pressure, error = np.array([(r.pressure, r.pressure_error) for r in results]).T
    chi2 = 39 * pressure.var(ddof=1) / np.mean(error**2)
    assert ALPHA < stats.chi2.cdf(chi2, 39) < 1 - ALPHA


@pytest.mark.parametrize(("disks", "density"), [(2, 0.3), (3, 0.25), (4, 0.2)])
@pytest.mark.parametrize(
    ("algorithm", "interval", "steps"),
    [
        (bb.MetropolisCross(3), 300, 3e5),
        (bb.MetropolisGlobal(), 200, 2e5),
        (bb.Straight(19, turn="random"), 150, 6e4),
        (bb.Forward(), 150, 6e4),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_tiny_boxes_match_direct_sampling(algorithm, interval, steps, disks, density):
    start = bb.Lattice(disks, density)
    options = {"steps": steps, "burn_in": 100, "sampling_time": interval}
    frames = bb.run(start, algorithm, trajectory=True, **options).samples[0].positions
    thrown = np.random.default_rng(0).uniform(0, start.length, (200_000, disks, 2))
    direct, sampled = distances(thrown, start.length), distances(frames, start.length)
    direct = direct[direct.min(axis=1) >= 2]
    assert len(sampled) > 500
    assert stats.ks_2samp(sampled[:, 0], direct[:, 0]).pvalue > ALPHA
    assert stats.ks_2samp(sampled.min(axis=1), direct.min(axis=1)).pvalue > ALPHA


def test_metropolis_and_ecmc_give_the_same_pair_distances():
    start, edges, found = bb.Lattice(16, 0.5), [2, 2.1, 2.3, 2.7, 3.3, 4, 5], []
    for algorithm in bb.MetropolisSquare(0.5), bb.Reflective():
        result = bb.run(
            start, algorithm, steps=1e6, burn_in=1e4, sampling_time=500, trajectory=True
        )
        pairs = distances(result.samples[0].positions, start.length)
        counts = np.array([np.histogram(row, edges)[0] for row in pairs], float).T
        found.append([(row.mean(), mean_error(row[None])[0]) for row in counts])
    (first, first_error), (second, second_error) = np.transpose(found, (0, 2, 1))
    assert (abs(first - second) < Z * np.hypot(first_error, second_error)).all()


@pytest.mark.parametrize(
    ("algorithm", "epsilon"),
    [(chain, "1e-30") for chain in [*CHAINS[1:4], bb.MetropolisCross(0.5), bb.MetropolisSquare(40)]]
    + [(bb.Straight(0.03), "1e-6"), (bb.Straight(70), "1e-2")],
    ids=repr,
)
def test_no_pair_overlaps_long_after_the_escape(algorithm, epsilon):
    result = bb.run(bb.construct(), algorithm, epsilon=epsilon, steps=1e6, trajectory=True)
    samples = result.samples[0]
    assert samples.distance.max() > 2.2
    assert distances(samples.positions, samples.length[0]).min() > 2 * result.radius - 1e-12
    assert distances(result.final().xy, samples.length[0]).min() > 2 * result.radius - 1e-12


def test_a_final_configuration_keeps_gaps_that_doubles_cannot_hold(tmp_path):
    result = bb.run(bb.construct(), bb.Forward(), epsilon="1e-30", steps=300)
    bb.write_packing(result.final(), tmp_path / "final.txt")
    again = bb.read_packing(tmp_path / "final.txt")
    assert again.digits > 40
    assert 0 < abs(again.positions[0][0] - bb.construct().positions[0][0]) < 1e-26
    assert result.min_distance == 1
    assert bb.run(again, bb.Forward(), steps=5e5).samples[0].distance.max() > 2.2


def test_an_overlap_that_a_files_rounding_left_is_reported_and_then_resolved(tmp_path):
    xy = START.positions().round(4)
    xy[1] = xy[0] + (1.9999, 0)
    np.savetxt(tmp_path / "rounded.txt", xy, fmt="%.4f")
    start = bb.read_packing(tmp_path / "rounded.txt", START.length)
    short, long = (bb.run(start, bb.Forward(), steps=steps, runs=4) for steps in (1, 20_000))
    assert short.min_distance == pytest.approx(0.99995, abs=1e-12)
    assert long.min_distance > 1


@pytest.mark.parametrize("algorithm", [bb.Straight(2.5), bb.MetropolisCross(0.3)], ids=repr)
@pytest.mark.parametrize("length", [8.4853, 8, 700])
def test_disks_on_cell_boundaries_and_a_cluster_in_a_large_box(tmp_path, algorithm, length):
    side = 2 * length / System(np.zeros((9, 2)), length, 1).cells[0]
    rows = [f"{side * i!r} {side * j!r}\n" for i, j in itertools.product(range(3), repeat=2)]
    (tmp_path / "grid.txt").write_text("".join(rows))
    result = bb.run(bb.read_packing(tmp_path / "grid.txt", length), algorithm, steps=2e4)
    assert distances(result.final().xy, length).min() >= 2


def two_disk_density(pressure):
    # Below L = 4 the excluded disk meets its own images.
    def free(length):
        cap = 4 * np.arccos(min(length / 4, 1)) - length / 2 * np.sqrt(max(4 - length**2 / 4, 0))
        return length**2 - 4 * np.pi + 4 * cap

    def moment(power):
        weight = lambda x: x ** (3 + power) * free(x) * np.exp(-pressure / 4 * x * x)  # noqa: E731
        return integrate.quad(weight, np.sqrt(8), 40, points=[4])[0]

    return 2 * np.pi * moment(-2) / moment(0)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        (bb.MetropolisSquare(2), {"steps": 1e5}),
        (bb.Forward(), {"steps": 1e5}),
        # Dense states then give a run more samples, or fewer.
        (bb.Forward(), {"steps": 100, "runs": 200}),
        (bb.Forward(), {"steps": 100, "runs": 200, "sampling_time": 20}),
    ],
)
def test_npt_gives_the_exact_density_of_two_disks(algorithm, options):
    result = bb.run(bb.Lattice(2, 0.2), algorithm, burn_in=50, pressure=0.4, **options)
    assert abs(result.density - two_disk_density(0.4)) < Z * result.density_error < 0.012


@pytest.mark.slow
def test_npt_keeps_its_steps_between_samples_in_a_much_larger_box():
    result = bb.run(START, bb.Forward(), pressure=1e-3, burn_in=1000, steps=10_000)
    assert np.diff(result.samples[0].steps).mean() == pytest.approx(4 * 72, rel=0.1)
    # In an ideal gas βPV follows the gamma law of N + 1, so the mean of N/V is βP.
    assert abs(result.density - np.pi / 4 * 1e-3) < Z * result.density_error


def test_npt_from_a_packing_opens_gaps_of_one_over_pv():
    options = {"epsilon": "1e-30", "steps": 400, "runs": 150, "pressure": 40, "sampling_time": 100}
    result = bb.run(bb.construct(), bb.MetropolisCross(0.01), **options)
    epsilon = np.array([1 - 1 / samples.min_distance[0] for samples in result.samples])
    # V − V_cut is exponential with the rate βP − N/V, and ε = ΔL/L = ΔV/2V.
    scale = 1 / (2 * (10 * float(bb.construct().length) ** 2 - 96))
    assert stats.kstest(epsilon, "expon", (0, scale)).pvalue > ALPHA


@pytest.mark.parametrize("most", [20, pytest.param(130, marks=pytest.mark.slow)])
def test_a_start_is_found_at_density_072_wherever_one_fits(most):
    for disks in [2, *range(4, most), 1000, 1024]:
        start = bb.Lattice(disks, 0.72)
        xy = start.positions()
        assert len(xy) == disks
        assert distances(xy, start.length).min() > 2
    with pytest.raises(bb.InputError, match="no way to fit 3 disks"):
        bb.Lattice(3, 0.72).positions()


def test_the_command_writes_what_it_is_asked_for(bigboro):
    options = "--disks 72 --density 0.65 --algorithm forward --steps 5e4 --runs 2 --json"
    done = bigboro("run", *options.split(), "--final", "last.txt", "--trajectory", "film.xyz")
    assert done.json["steps"] == 1e5
    assert done.json["pressure_error"] > 0
    finals = [bb.read_packing(name) for name in ("last.txt", "last.1.txt")]
    closest = min(distances(final.xy, float(final.length)).min() for final in finals)
    assert done.json["min_distance"] == pytest.approx(closest / 2, abs=1e-13)
    assert Path("film.1.xyz").read_text().count("Lattice") == len(done.json["samples"][1]["psi6"])
    assert bb.read_packing("film.xyz").disks == 72
    more = bigboro("run", "--init", "last.txt", "--radius", "0.9", *options.split()[4:])
    assert more.json["density"] == pytest.approx(0.65 * 0.81)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "jammed"),
        ("--disks 1 --density 0.1", "disks"),
        ("--disks 10", "both"),
        ("--disks 10 --density 0.95", "close packing"),
        ("--disks 1e6 --density 0.5 --radii 1,3.1", "size ratio"),
        ("--disks 10 --density 0.5 --radii 1,x", "radius"),
        ("--disks 10 --density 0.5 --aspect 100", "its own image"),
        ("--disks 100 --density 0.9 --radii 1,1.4", "lower density"),
        ("--radii 1,1.4", "Add --disks"),
        ("--disks 10 --density 1e-12", "smaller box"),
        ("--disks 10 --density 0.5 --epsilon 0.1", "no epsilon"),
        ("--disks 10 --density 0.5 --pressure 0", "positive"),
        ("--disks 10 --density 0.5 --pressure 1e-300", "higher pressure"),
        ("--disks 10 --density 0.5 --pressure 1e-5 --sampling-time 0.1", "GiB"),
        ("--disks 10 --density 0.5 --trajectory film.txt", "xyz"),
        ("--disks 10 --density 0.5 --sampling-time 1e-9", "GiB"),
        ("--disks 10 --density 0.5 --final missing/last.txt", "no folder"),
        ("--disks 10 --density 0.5 --final a --checkpoint a", "different files"),
    ],
)
def test_bad_input_is_refused_by_name(bigboro, arguments, cause):
    done = bigboro("run", "--algorithm", "forward", "--steps", "1e4", *arguments.split())
    assert done.status == 2
    assert cause in done.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("options", ["--disks 1e8", "--disks 1e7", "--disks 1e4 --runs 1e5"])
def test_what_cannot_fit_in_memory_is_refused_at_once(bigboro, monkeypatch, options):
    monkeypatch.setattr("resource.getrlimit", lambda _: (3 * 2**30, -1))
    done = bigboro("run", *f"--density 0.5 --algorithm forward --steps 10 {options}".split())
    assert done.status == 2
    assert "GB of memory" in done.err


@pytest.mark.filterwarnings("ignore:not trusted")
def test_file_names_and_missing_runs_are_not_taken_in_silence():
    with pytest.warns(bb.Notice, match="no file is written"):
        result = bb.run(bb.Lattice(12, 0.5), bb.Forward(), steps=2000, trajectory="out.xyz")
    assert result.samples[0].positions.shape[1:] == (12, 2)
    assert result.final(-1) == result.final(np.int64(0))
    with pytest.raises(bb.InputError, match="write_packing"):
        result.final("last.xyz")
    with pytest.raises(bb.InputError, match="no run 1") as caught:
        result.final(1)
    assert isinstance(caught.value, IndexError)
