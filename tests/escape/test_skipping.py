"""The rejection-free engine is the same Markov chain as plain Metropolis."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from shutil import which

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import bigboro_jax as bb
from bigboro_jax.escape.engines import run_batch
from bigboro_jax.escape.job import escape_job, reference
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.numbers import streams
from bigboro_jax.runtime.pool import worker_pool
from bigboro_jax.system import relaxation

cloudpickle.register_pickle_by_value(sys.modules[__name__])
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
slow = pytest.mark.slow
CROSS, SQUARE = bb.MetropolisCross, bb.MetropolisSquare
SIGNIFICANCE = 1e-3
BORO = {"core": "boro"}
FLAT = {"layers": 8}  # On the standard packing no move along an axis passes a neighbour.


def in_worker(function, *arguments):
    with worker_pool(1) as pool:
        return pool.submit(function, *arguments).result()


def job_of(algorithm, epsilon, recipe=None, **options):
    packing = relaxation.relaxed(bb.construct(**recipe or {}), relaxation.parse_epsilon(epsilon))
    options = {"seed": 1, "engine": "rejection-free"} | options
    job = escape_job(packing, algorithm, epsilon, EscapeSettings(**options), relaxed=packing)
    return job, reference(packing, job.epsilon, job.rattle)


def waits(shares, disks):
    import jax

    from bigboro_jax.kernels.fast.skipping import rejected
    from bigboro_jax.kernels.physics.draws import Draw, Stream

    draw = jax.jit(jax.vmap(lambda key, p: rejected(p, disks, Draw(Stream(*key))), (0, None)))
    return [np.array(draw(streams.keys(i, range(20_000)), p)) for i, p in enumerate(shares)]


def test_waits_are_geometric_and_keep_their_place_between_samples():
    shares, disks = [0.2, 0.004, 1e-30, 1e-300], 96
    for share, (sweeps, rest) in zip(shares, in_worker(waits, shares, disks), strict=True):
        rate = -np.log1p(-share)
        blur = np.random.default_rng(0).random(len(rest))  # makes a count continuous
        wait = (disks * sweeps + rest) * rate - np.log1p(-blur * share)
        assert stats.kstest(wait, "expon").pvalue > SIGNIFICANCE
        if share < 1e-20:
            assert stats.chisquare(np.bincount(rest.astype(int), None, disks))[1] > SIGNIFICANCE


def audit(job, start, plant=None):
    from bigboro_jax.escape.engines.rejection_free import Walk
    from bigboro_jax.validation.worker import region_audit

    skip = Walk.skip

    def faulty(walk, *arguments):
        done = skip(walk, *arguments)
        return replace(done, extents=plant(np.array(done.extents)))

    Walk.skip = faulty if plant else skip
    try:
        return region_audit.regions(job, start)
    finally:
        Walk.skip = skip


@pytest.mark.parametrize(
    ("algorithm", "epsilon", "recipe", "rattle", "work"),
    [
        (CROSS(0.004), "1e-100", {}, "1e-100", 20_000),
        (SQUARE(0.004), "1e-100", {}, 0, 20_000),
        (CROSS(0.05), "1e-9", {}, 0, 5000),
        (SQUARE(0.015), "1e-7", {}, "1e-7", 5000),
        *(
            pytest.param(kind(delta), epsilon, recipe, 0, 10**7, marks=slow)
            for kind in (CROSS, SQUARE)
            for delta, epsilon, recipe in [
                (0.004, "1e-100", {}),
                (0.01, "1e-30", BORO),
                (0.0707, "1e-100", BORO),
                (0.02, "1e-12", {}),
                (0.03, "1e-3", {}),
            ]
        ),
        pytest.param(CROSS(0.05), "1e-100", FLAT, 0, 10**7, marks=slow),
        pytest.param(CROSS(0.004), "1e-300", {}, 0, 50_000, marks=slow),
        pytest.param(SQUARE(1e-12), "1e-40", {"layers": 60}, 0, 50_000, marks=slow),
    ],
)
def test_no_acceptable_move_lies_outside_its_region(algorithm, epsilon, recipe, rattle, work):
    found = in_worker(audit, *job_of(algorithm, epsilon, recipe, max_work=work, rattle=rattle))
    assert found.fault is None
    assert found.states >= 3
    assert found.corners >= 200 * found.states


@pytest.mark.parametrize("kind", [CROSS, SQUARE])
@pytest.mark.parametrize("side", [0, *(pytest.param(side, marks=slow) for side in (1, 2, 3))])
def test_a_region_that_is_too_small_is_caught(kind, side):
    def plant(extents):
        extents[:, side] *= 1 - 1e-6
        return extents

    found = in_worker(audit, *job_of(kind(0.004), "1e-100", max_work=100), plant)
    assert "outside its region" in found.fault


def audit_with_a_faulty_kernel(job, start, fault):
    import jax

    from bigboro_jax.kernels.fast import regions, skipping

    ends, store = regions.Cross._ends, skipping.lax.fori_loop
    if fault == "no move passes a neighbour":
        regions.Cross._ends = lambda self, *pairs: ends(regions.Cross(1e-9 * self.delta), *pairs)
    else:
        skipping.lax.fori_loop = lambda low, high, *rest: store(low, low + 1, *rest)
    try:
        from bigboro_jax.escape.engines import rejection_free

        kernel = rejection_free._skip
        rejection_free._skip = jax.jit(lambda *arguments: kernel.__wrapped__(*arguments))
        return audit(job, start)
    finally:
        regions.Cross._ends, skipping.lax.fori_loop, rejection_free._skip = ends, store, kernel


@slow
@pytest.mark.parametrize("fault", ["no move passes a neighbour", "neighbours keep their regions"])
def test_a_faulty_kernel_is_caught(fault):
    case = job_of(CROSS(0.05), "1e-30", FLAT, max_work=100)
    assert in_worker(audit, *case).fault is None
    assert "outside its region" in in_worker(audit_with_a_faulty_kernel, *case, fault).fault


def skipped(job, runs, share):
    from bigboro_jax.escape.engines.rejection_free import run

    return run(job, runs, share)


@pytest.mark.parametrize(("kind", "power", "least"), [(CROSS, 1, 300), (SQUARE, 2, 152)])
def test_a_run_only_changes_its_scale_down_to_the_smallest_epsilon(kind, power, least):
    counts = [
        in_worker(run_batch, job_of(kind(0.004), f"1e-{n}", max_work=100)[0], range(5)).times
        / 10.0 ** (power * n)
        for n in (40, least)
    ]
    assert counts[1] == pytest.approx(counts[0], rel=1e-6, abs=0)


def two_samples(job, runs, share=None):
    ours = in_worker(skipped, job, range(runs), share)
    plain = in_worker(
        run_batch, job.changed(engine="fast", max_work=None, max_steps=None), range(runs, 2 * runs)
    )
    assert set(ours.status) == set(plain.status) == {"escaped"}
    assert not (ours.times % len(job.start.xy)).any()
    return ours.times, plain.times


def assert_alike(first, second):
    assert stats.ks_2samp(first, second).pvalue > SIGNIFICANCE
    assert stats.ttest_ind(np.log(first), np.log(second)).pvalue > SIGNIFICANCE


@pytest.mark.parametrize("kind", [CROSS, pytest.param(SQUARE, marks=slow)])
def test_the_first_gaps_open_after_as_many_trials_as_in_plain_metropolis(kind):
    """With a tiny γ a run is a few hundred candidates, and its time depends on every region."""
    delta = 2e-4 if kind is CROSS else 2e-5
    job = job_of(kind(delta), "1e-7", gamma=1e-7, max_steps=10**9)[0]
    assert_alike(*two_samples(job, 300, 0.5))


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    if not which("cc"):
        pytest.skip("there is no C compiler")
    folder = tmp_path_factory.mktemp("baseline")
    source = Path(__file__).parents[2] / "experiments/benchmarks/escape.c"
    subprocess.run(["cc", "-O3", source, "-o", folder / "escape", "-lm"], check=True)

    def times(recipe, algorithm, epsilon, runs):
        bb.write_packing(bb.construct(**recipe), folder / "packing.txt")
        arguments = "packing.txt", algorithm.name, epsilon, algorithm.delta, runs, 1e12
        done = subprocess.check_output(["./escape", *map(str, arguments)], cwd=folder)
        return np.array(done.split(), float)

    return times


@slow
@pytest.mark.parametrize(
    ("algorithm", "epsilon", "recipe", "rattled", "runs"),
    [
        (CROSS(0.01), "1e-5", BORO, False, 60),
        (CROSS(0.008), "1e-6", {}, True, 60),
        (CROSS(0.006), "1e-7", {}, False, 24),
        (CROSS(0.002), "1e-8", {}, False, 8),
        (CROSS(0.03), "1e-6", BORO, True, 16),
        (CROSS(0.05), "1e-8", FLAT, False, 200),
        (SQUARE(0.005), "1e-5", {}, False, 60),
        (SQUARE(0.003), "1e-6", BORO, True, 10),
        (SQUARE(0.002), "1e-6", {}, False, 16),
        (SQUARE(0.04), "1e-8", {}, False, 40),
        (SQUARE(0.03), "1e-6", BORO, True, 40),
    ],
)
def test_escape_times_are_those_of_plain_metropolis_and_of_c(
    baseline, algorithm, epsilon, recipe, rattled, runs
):
    rattle = epsilon if rattled else 0
    job = job_of(algorithm, epsilon, recipe, rattle=rattle, max_steps=10**12)[0]
    ours, plain = two_samples(job, runs)
    assert_alike(ours, plain)
    if not rattled:  # which the baseline cannot do
        assert_alike(ours, baseline(recipe, algorithm, epsilon, runs))
