"""The caged phase on a CPU: its table, its two widths, and the hand-over."""

import re
import sys
from dataclasses import replace
from pathlib import Path

import cloudpickle
import jax
import numpy as np
import pytest
from scipy import stats

import bigboro_jax as bb
from bigboro_jax.escape.engines import fast, widths
from bigboro_jax.escape.job import escape_job
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.kernels import batches, places
from bigboro_jax.kernels.fast.caged_layout import layout_of
from bigboro_jax.runtime.pool import stop_idle_workers, worker_pool
from bigboro_jax.system import tables
from bigboro_jax.validation.worker.table_audit import caged_table_fault

cloudpickle.register_pickle_by_value(sys.modules[__name__])
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
PACKING = bb.construct()
ALPHA = 5e-4


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def in_worker(function, *arguments):
    with worker_pool(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.mark.parametrize("seed", range(8))
def test_the_table_holds_every_pair_that_can_meet(seed):
    random = np.random.default_rng(seed)
    packing = bb.construct(
        layers=int(random.integers(3, 30)),
        core=str(random.choice(["kahle", "boro"])),
        chain=str(random.choice(["geometric", "circle"])),
    )
    epsilon, gamma = 10 ** random.uniform(-12, -2), random.uniform(0.01, 1)
    job = escape_job(packing, bb.Forward(), epsilon, EscapeSettings(gamma=gamma))
    layout = layout_of(tables.caged_table(job.system, job.distance), in_turns=True)
    assert layout.reach > min(gamma, 0.1) / 2
    assert caged_table_fault(job, layout) is None
    assert caged_table_fault(job, replace(layout, reach=layout.reach + gamma)) is not None


def both_widths(job):
    """The times with the wide kernel and without it, and the copies in its loop."""
    engine = fast.Engine(job)
    narrow = np.asarray(batches.finish(engine.problem, engine.start(range(21))).steps)[:21]
    engine.widen(21)
    assert engine.problem.kernels[0] == places.WIDE
    wide = np.asarray(batches.finish(engine.problem, engine.start(range(21))).steps)[:21]
    arguments = engine.problem.stage(places.WIDE), engine.start([0])
    hlo = batches.run_stage.lower(*arguments).compile().as_text()
    store = rf"f64\[{tables.CAGED_WIDTH * len(job.start.xy)}\]\S*"
    steps = [
        part
        for part in hlo.split("\n\n")
        if re.search(rf"update-slice\S* = {store} fusion", part) and "reduce_fusion" in part
    ]
    return wide, narrow, min(len(re.findall(rf"{store} copy\(", part)) for part in steps)


@pytest.mark.parametrize(
    "algorithm",
    [
        bb.Forward(),
        slow(bb.Newtonian()),
        slow(bb.Straight(0.03)),
        slow(bb.Reflective()),
        slow(bb.Forward(0.1)),
        slow(bb.Straight(0.03, turn=37)),
        slow(bb.Straight(0.03, turn="random")),
        slow(bb.Newtonian(refresh=0.1)),
    ],
    ids=repr,
)
def test_the_wide_kernel_is_used_changes_no_run_and_copies_no_disks(algorithm):
    job = escape_job(PACKING, algorithm, "1e-5", EscapeSettings(seed=1, rattle="1e-5"))
    wide, narrow, copies = in_worker(both_widths, job)
    assert (wide == narrow).all()
    assert len(set(wide)) > 15
    assert copies == 0


def verdict(job):
    """Whether a worker that has made no trial yet goes on to use the wide kernel."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(widths, "_agreed", {})
        engine = fast.Engine(job)
        engine.widen(100)
        return engine.problem.kernels[0] == places.WIDE


@pytest.mark.parametrize(
    ("algorithm", "recipe"),
    [
        (bb.Forward(), {}),
        (bb.Forward(), {"phi": "0.1"}),
        slow(bb.Forward(), {"layers": 74}),
        slow(bb.Forward(), {"layers": 200, "chain": "circle"}),
        slow(bb.Reflective(), {"core": "boro"}),
        slow(bb.Reflective(), {"layers": 50}),
        slow(bb.Newtonian(), {"layers": 50}),
        slow(bb.Straight(0.03), {"layers": 50}),
    ],
    ids=repr,
)
def test_the_wide_kernel_is_used_whatever_the_seed_and_the_packing(algorithm, recipe):
    packing = bb.construct(**recipe)
    for seed in range(12):
        assert in_worker(
            verdict, escape_job(packing, algorithm, "1e-30", EscapeSettings(seed=seed))
        )


def glancing(collision, draw):
    v, n = collision.velocity, collision.normal
    t = n.perpendicular()
    return v.dot(n) * n - v.dot(t) * t


@pytest.mark.parametrize(
    "algorithm",
    [
        bb.Reflective(),
        *map(slow, [bb.Reflective(0.1), bb.Forward(), bb.Newtonian(), bb.Straight(0.03)]),
        pytest.param(bb.EventChain(glancing), marks=pytest.mark.slow, id="glancing"),
    ],
    ids=repr,
)
def test_the_wide_kernel_is_used_for_unequal_disks(algorithm):
    mixture = bb.read_packing(Path(__file__).parents[1] / "geometry/cases/thinned_mixture.xyz")
    assert in_worker(verdict, escape_job(mixture, algorithm, "1e-6"))


@pytest.mark.slow
def test_the_wide_kernel_is_used_where_disks_slip_out_of_its_first_trial():
    job = escape_job(bb.construct(layers=4), bb.Forward(), "1e-2", EscapeSettings(gamma=0.02))
    assert in_worker(verdict, job)


def plant_other_rounding():
    def run_stage(stage, runs, right=batches.run_stage):
        if stage.kernels == (places.WIDE,):
            stage = replace(
                stage, tables=(replace(stage.own, pairs=stage.own.pairs * (1 + 3e-16)),)
            )
        return right(stage, runs)

    batches.run_stage, widths._agreed = run_stage, {}


def test_a_wide_kernel_that_rounds_otherwise_is_dropped_with_a_notice():
    right = bb.escape_times(PACKING, bb.Forward(), "1e-5", runs=40, workers=1)
    try:
        stop_idle_workers()
        in_worker(plant_other_rounding)
        with pytest.warns(bb.Notice, match="runs are made one by one"):
            narrow = bb.escape_times(PACKING, bb.Forward(), "1e-5", runs=40, workers=1)
    finally:
        stop_idle_workers()
    assert (narrow.times == right.times).all()


def agree(packing, algorithm, epsilon, runs, **options):
    side, alone = (
        bb.escape_times(packing, algorithm, epsilon, runs=runs, seed=seed, executor=name, **options)
        for seed, name in enumerate(["lanes", "loop"])
    )
    assert (side.platform["executor"], alone.platform["executor"]) == ("lanes", "loop")
    assert side.escaped.mean() > 0.5
    times = (np.where(result.escaped, result.times, np.inf) for result in (side, alone))
    assert stats.ks_2samp(*times).pvalue > ALPHA


@pytest.mark.parametrize(
    ("algorithm", "epsilon", "options"),
    [
        (bb.Forward(), "1e-4", {}),
        (bb.Newtonian(), "1e-6", {"gamma": 0.02, "sampling_time": 0.003}),
        slow(bb.Straight(0.1), "1e-4", {"rattle": "1e-4"}),
        slow(bb.Forward(), "1e-4", {"gamma": 0.5}),
        slow(bb.Reflective(0.3), "1e-4", {}),
        slow(bb.Straight(0.1, turn=37), "1e-4", {}),
        slow(bb.Straight(0.1, turn="random"), "1e-4", {}),
        slow(bb.Newtonian(0.5, refresh=0.1), "1e-6", {}),
    ],
    ids=repr,
)
def test_lanes_and_loops_give_the_same_distribution(algorithm, epsilon, options):
    agree(PACKING, algorithm, epsilon, 400, **options)


@pytest.mark.slow
@pytest.mark.parametrize("chain", ["geometric", "circle"])
@pytest.mark.parametrize(("layers", "runs"), [(3, 500), (8, 200), (20, 60), (50, 20)])
def test_they_do_so_for_any_number_of_layers(layers, runs, chain):
    agree(bb.construct(layers=layers, chain=chain), bb.Newtonian(), "1e-8", runs, max_steps=10**7)


def test_the_platform_says_lanes_only_if_a_batched_kernel_ran():
    ran, none = (bb.escape_times(PACKING, bb.Forward(), eps, runs=1) for eps in ("1e-5", "0.13"))
    assert (ran.platform["executor"], none.platform["executor"]) == ("lanes", "loop")
    assert 0.5 < ran.batched_share < 1
    assert none.batched_share == 0
    assert not escape_job(PACKING, bb.Newtonian(chain_time=1), "1e-3").batched


@pytest.mark.parametrize("runs", [5, slow(16)])
@pytest.mark.parametrize("algorithm", [bb.Forward(3e-5), slow(bb.Straight(3e-5, turn="random"))])
def test_a_new_chain_begins_with_the_same_random_numbers_as_on_lists(algorithm, runs):
    options = {"runs": runs, "max_steps": 40, "workers": 1}
    caged, listed = (
        bb.escape_times(PACKING, algorithm, "1e-5", executor=name, **options)
        for name in ("lanes", "loop")
    )
    assert caged.batched_share == 1 and (listed.clock > 3 * algorithm.chain_time).all()
    assert caged.clock == pytest.approx(listed.clock, rel=1e-6)


def test_a_budget_that_ends_in_the_caged_phase_is_met_exactly():
    for budget in 1, 511, 512, 40_001:
        result = bb.escape_times(PACKING, bb.Forward(), "1e-30", runs=3, max_steps=budget)
        assert result.times.tolist() == [budget] * 3
        assert set(result.status) == {"budget"}


def paused_and_not(job):
    engine = fast.Engine(job)
    paused = runs = engine.start(range(5))
    for limit in range(1024, 40_000, 1024):
        paused = batches.advance(engine.problem, paused, limit)
    ends = batches.finish(engine.problem, paused), batches.finish(engine.problem, runs)
    return jax.device_get([(end.steps, end.batched, end.space, end.chain) for end in ends])


@pytest.mark.parametrize("executor", ["lanes", "loop"])
def test_a_pause_after_a_window_changes_no_bit(executor):
    job = escape_job(PACKING, bb.Forward(), "1e-5", EscapeSettings(executor=executor))
    paused, whole = in_worker(paused_and_not, job)
    assert (whole[0][:5] > 3 * 1024).all()
    assert jax.tree.all(jax.tree.map(np.array_equal, paused, whole))


def test_a_start_without_a_caged_phase_is_handed_over_at_once():
    # With γ below the rattling, no circle holds the disks.
    options = {"runs": 6, "gamma": 1e-3, "rattle": "1e-2"}
    side, alone = (
        bb.escape_times(PACKING, bb.Forward(), "1e-2", executor=name, **options)
        for name in ("lanes", "loop")
    )
    assert (side.times == alone.times).all()
