"""Metropolis runs that share an order of disks: each is its own run, and errors stay right."""

import numpy as np
import pytest
from scipy import stats

import bigboro_jax as bb
from bigboro_jax.kernels.dynamics.metropolis import OWN_SWEEPS
from bigboro_jax.system.tables import GROUP

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
PACKING = bb.construct()
CROSS = bb.MetropolisCross(0.02)
ALPHA = 5e-4


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def gaussian(delta, draw):
    import jax.numpy as jnp

    size, angle = delta * jnp.sqrt(-2 * jnp.log(1 - draw())), 2 * jnp.pi * draw()
    return bb.Vec(size * jnp.cos(angle), size * jnp.sin(angle))


@pytest.mark.parametrize(
    ("algorithm", "epsilon", "options"),
    [
        (CROSS, "1e-4", {}),
        (CROSS, "1e-4", {"max_steps": 70_001}),
        slow(bb.MetropolisSquare(0.02), "1e-4", {"rattle": "1e-4"}),
        slow(bb.MetropolisSquare(0.08), "1e-6", {"gamma": 0.3}),  # Alone, it needs cells.
        slow(CROSS, "1e-4", {"moved": 2.5}),
        slow(bb.Metropolis(gaussian, 0.02), "1e-4", {}),
    ],
)
def test_a_run_is_the_same_in_lockstep_and_alone(algorithm, epsilon, options):
    def made(runs, workers):
        return bb.escape_times(PACKING, algorithm, epsilon, runs=runs, workers=workers, **options)

    many, alone, others = made(GROUP + 12, 1), made(4, 1), made(GROUP + 3, 2)
    assert alone.batched_share == 0 < many.batched_share
    for part in alone, others:
        assert (part.times == many.times[: len(part.times)]).all()
        assert (part.disks == many.disks[: len(part.times)]).all()


def test_a_film_shows_the_run_of_a_batch():
    batch = bb.escape_times(PACKING, CROSS, "1e-4", runs=GROUP + 20, workers=1)
    run = GROUP + int(batch.times[GROUP:].argmax())
    film = bb.watch(PACKING, CROSS, "1e-4", run=run, frames=3)
    assert film.time == batch.times[run] > OWN_SWEEPS * PACKING.disks
    assert film.disk == batch.disks[run]


def test_the_executor_loop_shares_nothing_and_gives_the_same_distribution():
    shared, own, other = (
        bb.escape_times(PACKING, CROSS, "1e-4", runs=300, executor=name, seed=seed).times
        for name, seed in [("auto", 0), ("loop", 0), ("loop", 1)]
    )
    short = own <= OWN_SWEEPS * PACKING.disks
    assert (shared[short] == own[short]).all()
    assert (shared[~short] != own[~short]).mean() > 0.9
    assert stats.ks_2samp(shared, other).pvalue > ALPHA


@pytest.mark.parametrize(
    ("algorithm", "epsilon", "seeds"),
    [
        (CROSS, "1e-2", 40),  # Runs this short would be the most correlated.
        slow(CROSS, "1e-2", 400),
        slow(CROSS, "1e-4", 200),
        slow(bb.MetropolisSquare(0.02), "3e-4", 200),
    ],
)
def test_the_printed_errors_are_calibrated_over_many_seeds(algorithm, epsilon, seeds):
    results = [
        bb.escape_times(PACKING, algorithm, epsilon, runs=GROUP, seed=seed, workers=1)
        for seed in range(seeds)
    ]
    means, errors = np.array([(result.mean, result.mean_error) for result in results]).T
    chi2 = (seeds - 1) * means.var(ddof=1) / (errors**2).mean()
    assert ALPHA / 2 < stats.chi2.sf(chi2, seeds - 1) < 1 - ALPHA / 2
    median = np.median([result.times for result in results])
    covered = sum(low <= median <= high for low, high in (r.median_interval for r in results))
    assert stats.binomtest(int(covered), seeds, 0.95, alternative="less").pvalue > ALPHA
