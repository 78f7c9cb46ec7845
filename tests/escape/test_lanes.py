"""The tight phase on a CPU: its table, its two widths, and the hand-over."""

import re
import sys
from dataclasses import replace

import cloudpickle
import jax
import numpy as np
import pytest
from scipy import stats

import bigboro_jax as bb
from bigboro_jax.escape.job import escape_job
from bigboro_jax.escape.worker import fast, lanes
from bigboro_jax.escape.worker.setting import course_of
from bigboro_jax.kernels.tight import block_size
from bigboro_jax.runtime.pool import worker_pool
from bigboro_jax.system.tight_table import WIDTH
from bigboro_jax.validation.worker.tight_audit import table_fault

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
    job = escape_job(packing, bb.Forward(), epsilon, seed=0, gamma=gamma)
    course = course_of([job], on_cpu=True)
    assert course.reach[0] > min(gamma, 0.1) / 2
    assert table_fault(job, course) is None
    assert table_fault(job, replace(course, reach=course.reach + gamma)) is not None


def both_widths(job):
    """Whether the wide kernel is in use, the times with it and without, and its loop's copies."""
    ready = fast.Executor(job, listed=True)
    narrow = ready.finish(ready.start(range(21)), 21).steps
    ready.lanes.widen()
    wide = ready.finish(ready.start(range(21)), 21).steps
    hlo = lanes.loosen.lower(ready.lanes.wide, ready.start([0]), 1, 1, 1).compile().as_text()
    store = rf"f64\[{WIDTH * len(job.start.xy)}\]\S*"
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
    job = escape_job(PACKING, algorithm, "1e-5", seed=1, rattle="1e-5")
    wide, narrow, copies = in_worker(both_widths, job)
    assert (wide == narrow).all()
    assert len(set(wide)) > 15
    assert copies == 0


def verdict(job):
    """Of the trial in a worker that has made none yet, and whether the wide kernel is then used."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lanes, "_agreed", {})
        ready = fast.Executor(job, listed=True)
        ready.lanes.widen()
        return *lanes._agreed.values(), ready.lanes.wide is not None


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
        assert in_worker(verdict, escape_job(packing, algorithm, "1e-30", seed=seed)) == (
            True,
            True,
        )


def with_other_rounding(job):
    from bigboro_jax.kernels.tight import Course

    def of_lanes(self, index, right=Course.of_lanes):
        wide = right(self, index)
        frame = replace(wide.model.frame, diameter=np.nextafter(wide.model.frame.diameter, 3))
        return replace(wide, model=replace(wide.model, frame=frame))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Course, "of_lanes", of_lanes)
        return verdict(job)


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_kernel_that_rounds_otherwise_is_not_used(seed):
    job = escape_job(PACKING, bb.Forward(), "1e-30", seed=seed)
    assert in_worker(with_other_rounding, job) == (False, False)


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
        slow(bb.MetropolisCross(0.015), "1e-3", {}),
        slow(bb.MetropolisSquare(0.015), "1e-3", {}),
        slow(bb.MetropolisGlobal(), "1e-3", {}),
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


def test_auto_batches_event_chains_and_leaves_metropolis_its_loop():
    assert bb.escape_times(PACKING, bb.Forward(), "1e-3", runs=1).platform["executor"] == "lanes"
    for algorithm in bb.MetropolisCross(0.01), bb.Newtonian(chain_time=1):
        assert not escape_job(PACKING, algorithm, "1e-3", seed=0).batched


def test_a_budget_that_ends_in_the_tight_phase_is_met_exactly():
    for budget in 1, 511, 512, 40_001:
        result = bb.escape_times(PACKING, bb.Forward(), "1e-30", runs=3, max_steps=budget)
        assert result.times.tolist() == [budget] * 3
        assert set(result.status) == {"budget"}


def under_budgets(job, budgets):
    """Run 0 at its hand-over under each budget, and after that many steps of the job's own."""
    endless, pairs = fast.Executor(job, listed=True), []
    course = jax.device_put(course_of([job], on_cpu=True))
    size = block_size(course.layout.disks)
    last = int(np.asarray(endless.lanes.loosened(endless.start([0])).steps)[0])
    for budget in [*budgets, last - 1, last + 1]:
        ready = fast.Executor(replace(job, max_steps=budget), listed=True)
        steps = min(budget, last)
        prefix = lanes.loosen(course, endless.start([0]), size, steps // size, 1)
        prefix = lanes.loosen(course, prefix, steps % size, int(steps % size > 0), 1)
        pairs.append(jax.device_get((steps, ready.lanes.loosened(ready.start([0])), prefix)))
    return pairs


def test_a_budget_cuts_a_run_short_and_changes_nothing_else():
    job = escape_job(PACKING, bb.Forward(), "1e-5", seed=0)
    for steps, cut, prefix in in_worker(under_budgets, job, [1, 512, 1500]):
        assert cut.steps[0] == prefix.steps[0] == steps
        states = ((lane.u, lane.chain, lane.stream, lane.clock) for lane in (cut, prefix))
        assert jax.tree.all(jax.tree.map(np.array_equal, *states))


def test_a_start_without_a_tight_phase_is_handed_over_at_once():
    # With γ below the rattling, no circle holds the disks.
    options = {"runs": 6, "gamma": 1e-3, "rattle": "1e-2"}
    side, alone = (
        bb.escape_times(PACKING, bb.Forward(), "1e-2", executor=name, **options)
        for name in ("lanes", "loop")
    )
    assert (side.times == alone.times).all()
