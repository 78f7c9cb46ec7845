import sys
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.runtime.pool import stop_idle_workers, worker_pool
from bigboro_jax.system import relaxation
from bigboro_jax.validation import crosscheck as validation

cloudpickle.register_pickle_by_value(sys.modules[__name__])
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
SIX = [
    bb.MetropolisCross(0.01),
    bb.MetropolisSquare(0.01),
    bb.Straight(0.05),
    bb.Reflective(),
    bb.Forward(),
    bb.Newtonian(),
]


def agreeing(algorithm, epsilon, core="kahle", **options):
    result = bb.crosscheck(bb.construct(core=core), algorithm, epsilon, **options)
    assert result.agree, str(result)
    assert result.max_relative_error < 1e-11
    return result


@pytest.mark.parametrize(
    ("algorithm", "epsilon", "core"),
    [
        pytest.param(bb.MetropolisCross(0.015), "1e-3", "kahle", marks=pytest.mark.slow),
        pytest.param(bb.MetropolisGlobal(), "1e-30", "kahle", marks=pytest.mark.slow),
        pytest.param(bb.Straight(0.1), "1e-5", "kahle", marks=pytest.mark.slow),
        (bb.Forward(), "1e-30", "kahle"),
        pytest.param(bb.Newtonian(0.5, refresh=0.1), "1e-10", "boro", marks=pytest.mark.slow),
    ],
)
def test_a_whole_run_agrees_to_past_its_escape(algorithm, epsilon, core):
    result = agreeing(algorithm, epsilon, core)
    assert result.shadowing.after_escape > 20
    assert bool(result.shadowing.handed_over_at) == (algorithm.name in ("forward", "straight"))
    assert result.shadowing.rebuilds or isinstance(algorithm, bb.MetropolisGlobal)


@pytest.mark.parametrize(
    ("algorithm", "epsilon", "rattle"),
    [
        (bb.MetropolisSquare(1e-30), "1e-30", "1e-30"),
        (bb.Straight(1e-29, turn=37), "1e-30", "1e-30"),
        (bb.Straight(60, turn="random"), "0.4", "0.3"),
        (bb.Reflective(1e-299), "1e-300", 0),
    ],
)
@pytest.mark.slow
def test_rattling_turns_and_chain_ends_agree(algorithm, epsilon, rattle):
    assert agreeing(algorithm, epsilon, steps=150, rattle=rattle).steps_compared > 200


@pytest.mark.parametrize("algorithm", [*SIX[:4], SIX[5]], ids=lambda a: a.name)
def test_the_other_algorithms_agree_on_a_short_run(algorithm):
    result = agreeing(algorithm, "1e-3", steps=600, workers=1, gamma=0.05, sampling_time=0.02)
    assert result.steps_compared > 600
    assert (result.batched is not None) == algorithm.name.startswith("metropolis")


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [*SIX, bb.Newtonian(0.5, refresh=0.1)], ids=repr)
def test_the_kernels_of_an_accelerator_agree(algorithm):
    # At 1e-4 a Newtonian run is so short that most states lie past its escape, and end at once.
    epsilon = "1e-8" if algorithm.name == "newtonian" else "1e-4"
    steps = agreeing(algorithm, epsilon, executor="lanes").batched.steps
    assert min(steps["table"], steps["all pairs"]) > 200
    assert steps.get("caged", 0) > 200 or not algorithm.timed


@pytest.mark.slow
@pytest.mark.parametrize("epsilon", ["1e-3", "1e-10", "1e-30", "1e-100"])
@pytest.mark.parametrize("core", ["kahle", "boro"])
@pytest.mark.parametrize("algorithm", [*SIX, bb.MetropolisGlobal()], ids=lambda a: a.name)
def test_every_algorithm_agrees_everywhere(algorithm, core, epsilon):
    assert agreeing(algorithm, epsilon, core).steps_compared > 1000


@pytest.mark.slow
def test_the_command_compares_distributions_on_request(bigboro):
    options = "--algorithm newtonian --epsilon 1e-3 --steps 1500 --distribution-runs 20 --json"
    done = bigboro("crosscheck", *options.split())
    assert (done.status, done.json["agree"]) == (0, True)
    assert done.json["distribution"]["escaped"] > 20
    assert "Kolmogorov" in done.json["report"]


def wrong_sign():
    from bigboro_jax.kernels.physics import rules

    def forward(collision, draw, right=rules.forward):
        return right(replace(collision, velocity=-collision.velocity), draw)

    rules.forward = forward


def dropped_neighbour():
    from bigboro_jax.kernels.neighbours.lists import Lists

    def refreshed(self, frame, right=Lists.refreshed):
        lists = right(self, frame)
        return replace(lists, table=lists.table.at[17, 2, 1].set(1e100))

    Lists.refreshed = refreshed


def no_rebuild():
    from bigboro_jax.kernels.neighbours.lists import Lists

    Lists.travelled = lambda self, distance: self


def missing_candidate():
    from bigboro_jax.system import tables

    def without(system, cutoff, right=tables.caged_table):
        table = right(system, cutoff)
        # One neighbour straight ahead, across an open gap: runs seldom meet it.
        octants = tables.octant(*np.moveaxis(table.separation, 2, 0))
        ahead = octants == np.arange(len(octants))[:, None] % tables.OCTANTS
        row, slot = np.argwhere(ahead & (table.gap > 0.1) & (table.gap < 0.5))[0]
        table.disk[row, slot], table.gap[row, slot] = row // tables.OCTANTS, 1e100
        return table

    tables.caged_table = without


def long_reach():
    from bigboro_jax.system import tables

    tables.SAFETY = 1.2


def late_exit():
    from bigboro_jax.kernels.fast import caged

    def block(problem, *rest, right=caged.block, **named):
        longer = replace(problem.own, reach=3 * problem.own.reach)
        return right(replace(problem, tables=(longer,)), *rest, **named)

    caged.block = block


def too_few_neighbours_in_lockstep():
    from bigboro_jax.kernels.fast import lockstep

    def needed(pairs, u, right=lockstep._needed):
        return right(pairs, u) * 0

    lockstep._needed = needed


def short_log():
    """Reads miss the first move of a group from its fifth step on, beyond the first few events."""
    from bigboro_jax.kernels.xla import Deferred

    def corrected(self, index, values, right=Deferred.corrected):
        return right(replace(self, log=self.log[-4:]), index, values)

    Deferred.corrected = corrected


def short_log_on_the_table():
    from bigboro_jax.validation.worker import replay

    short_log()
    replay.caged_replay = lambda *_: None  # It would report first.


@pytest.fixture
def new_workers():
    stop_idle_workers()
    yield
    stop_idle_workers()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (wrong_sign, "Same start: DISAGREES"),
        pytest.param(dropped_neighbour, "", marks=pytest.mark.slow),
        pytest.param(no_rebuild, "", marks=pytest.mark.slow),
        (missing_candidate, "not among its candidates"),
        pytest.param(long_reach, "too late: disk", marks=pytest.mark.slow),
        pytest.param(late_exit, "too late: two disks have shifted", marks=pytest.mark.slow),
    ],
)
def test_a_fault_planted_in_the_kernels_is_caught(bigboro, new_workers, fault, words):
    with worker_pool(1) as pool:
        pool.submit(fault).result()
    # Forward chains leave by a flight that meets no candidate, before a late exit can matter.
    name = "straight --chain-time 0.03" if fault is late_exit else "forward"
    options = f"--algorithm {name} --epsilon 1e-4 --steps 3e4 --workers 1"
    done = bigboro("crosscheck", *options.split())
    assert done.status == 1
    assert "Shadowing: DISAGREES" in done.out
    assert words in done.out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "algorithm", "kernel"),
    [
        (short_log, bb.Forward(), "caged"),
        (short_log, bb.MetropolisCross(0.01), "table"),
        (short_log_on_the_table, bb.Forward(), "table"),
    ],
)
def test_a_fault_planted_in_the_log_of_moves_is_caught(new_workers, fault, algorithm, kernel):
    with worker_pool(1) as pool:
        pool.submit(fault).result()
    result = bb.crosscheck(bb.construct(), algorithm, "1e-4", workers=1, executor="lanes")
    assert not result.agree
    assert f"`{kernel}` departs" in str(result)


def test_a_fault_planted_in_lockstep_is_caught(new_workers):
    with worker_pool(1) as pool:
        pool.submit(too_few_neighbours_in_lockstep).result()
    result = bb.crosscheck(bb.construct(), bb.MetropolisCross(0.015), "1e-3", workers=1)
    assert not result.agree
    assert "`lockstep` departs from a single run" in str(result)


@pytest.mark.slow
def test_gaps_formed_in_doubles_are_caught(monkeypatch):
    def rounded(packing, radius, right=relaxation.displacement_system):
        made = right(packing, radius)
        plain = (made.exact_pairs.separation**2).sum(axis=2) - 4 * made.radius**2
        gap = np.where(made.exact_pairs.gap < 1e50, plain, made.exact_pairs.gap)
        return replace(made, exact_pairs=replace(made.exact_pairs, gap=gap))

    monkeypatch.setattr(relaxation, "displacement_system", rounded)
    result = bb.crosscheck(bb.construct(), bb.Forward(), "1e-10", steps=200)
    assert not result.agree
    assert result.max_relative_error > 1e-9


@pytest.mark.slow
def test_different_distributions_are_caught(monkeypatch):
    def looser(packing, epsilon, *rest, right=validation.reference):
        return right(packing, 30 * epsilon, *rest)

    monkeypatch.setattr(validation, "reference", looser)
    result = bb.crosscheck(bb.construct(), bb.Newtonian(), "1e-4", distribution_runs=30)
    assert result.distribution.fault
