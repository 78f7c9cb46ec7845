"""Whole runs in the caller's own JAX."""

import json
import os
import subprocess
import sys
import warnings

import jax
import numpy as np
import pytest
from scipy import stats

import bigboro_jax as bb
from bigboro_jax.functional import Status, batches, configure_xla, escape_batch, escape_problem

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
PACKING = bb.construct()
ALPHA = 5e-4


@pytest.fixture(autouse=True)
def doubles():
    with jax.enable_x64():
        yield


def keys(count):
    return jax.random.split(jax.random.key(0), count)


def distances(packing, displacements):
    xy, length = packing.xy + displacements, float(packing.length)
    apart = xy[:, None] - xy[:, :, None]
    apart -= length * np.rint(apart / length)
    return np.linalg.norm(apart, axis=-1) + 99 * np.eye(packing.disks)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("algorithm", "epsilon", "settings"),
    [
        (bb.Forward(), 1e-3, {}),
        slow(bb.Forward(), 0.13, {"gamma": 0.6}),
        slow(bb.Straight(1), 1e-3, {}),
        slow(bb.Newtonian(0.5, refresh=0.1), 1e-4, {}),
        slow(bb.MetropolisCross(0.02), 1e-4, {}),
        slow(bb.MetropolisGlobal(), 1e-3, {}),
    ],
    ids=repr,
)
def test_a_batch_makes_whole_runs(algorithm, epsilon, settings):
    problem = escape_problem(PACKING, algorithm, epsilon, **settings)
    found = jax.device_get(escape_batch(problem, keys(256)))
    assert found.escaped.all() and (found.status == Status.ESCAPED).all()
    assert (found.batched_steps == found.times).all()
    nearest = distances(PACKING, found.displacements).min(axis=2)
    assert nearest.min() > 2 * (1 - epsilon) - 1e-12
    assert (nearest.max(axis=1) > 2 * (1 + settings.get("gamma", 0.1))).all()
    # Two disks that are nearest to each other tie.
    assert nearest[np.arange(256), found.disks] == pytest.approx(nearest.max(axis=1), rel=1e-12)
    workers = bb.escape_times(PACKING, algorithm, epsilon, runs=1000, executor="loop", **settings)
    assert stats.ks_2samp(found.times, workers.times).pvalue > ALPHA


@pytest.mark.slow
def test_flights_in_a_tiny_box_meet_every_periodic_copy():
    packing = bb.Packing.from_positions([[0, 0], [2, 0.5], [0.7, 2.2]], "4.4", digits=30)
    problem = escape_problem(packing, bb.Forward(), "0.1", moved=30, sampling_time=5)
    found = jax.device_get(escape_batch(problem, keys(128)))
    assert distances(packing, found.displacements).min() > 1.8 - 1e-12
    workers = bb.escape_times(packing, bb.Forward(), "0.1", moved=30, sampling_time=5, runs=500)
    assert stats.ks_2samp(found.times, workers.times).pvalue > ALPHA


@pytest.mark.parametrize("kind", [bb.MetropolisSquare, bb.Straight, bb.Forward])
def test_problems_that_differ_only_in_numbers_can_be_stacked(kind):
    cases = [(0.01, "1e-300", 0.1, 10), (0.5, "0.4", 3, 10**9), (1e-9, "1e-3", 1e-3, 10**5)]
    problems = [
        escape_problem(PACKING, kind(parameter), epsilon, gamma=gamma, max_steps=budget)
        for parameter, epsilon, gamma, budget in cases
    ]
    stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *problems)
    assert jax.eval_shape(jax.vmap(escape_batch, (0, None)), stacked, keys(5)).times.shape == (3, 5)
    with pytest.raises(bb.InputError, match="vmap"):
        escape_batch(stacked, keys(5))


def test_bad_arguments_are_refused_by_name():
    problem = escape_problem(PACKING, bb.Forward(), "1e-3")
    for wrong in (
        jax.random.key(0),
        jax.random.PRNGKey(0),
        np.arange(4),
        np.arange(4, dtype="u4"),
        7,
        keys(0),
    ):
        with pytest.raises(bb.InputError, match="one JAX random key for each run"):
            escape_batch(problem, wrong)
    with pytest.raises(bb.InputError, match="takes no runs"):
        escape_problem(PACKING, bb.Forward(), "1e-3", runs=5)
    with jax.enable_x64(False), pytest.raises(bb.InputError, match="enable_x64"):
        escape_batch(problem, keys(2))


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg", "unsafe_rbg"])
def test_a_seed_depends_on_its_own_key_alone(impl):
    def seeds(*numbers):
        made = [jax.random.key(number, impl=impl) for number in numbers]
        return batches._seeds(jax.numpy.stack(made)).tolist()

    assert len(set(first := seeds(0, 1, 2, 2**32))) == 4
    assert seeds(2, 0, 0) == [first[2], first[0], first[0]]


def test_configure_xla_says_when_it_is_too_late(monkeypatch):
    monkeypatch.delenv("XLA_FLAGS", raising=False)
    jax.numpy.zeros(1)
    with pytest.warns(bb.Notice, match="too late"):
        assert not configure_xla()
    assert "XLA_FLAGS" not in os.environ


SCRIPT = """
import json, sys, jax, pytest, numpy as np, bigboro_jax as bb
from jax.sharding import Mesh, NamedSharding, PartitionSpec as P
from bigboro_jax.functional import configure_xla, escape_batch, escape_problem
assert configure_xla()
jax.config.update("jax_enable_x64", True)
algorithm, packing = eval(sys.argv[1]), bb.construct()
problems = [escape_problem(packing, algorithm, epsilon) for epsilon in ("1e-4", "1e-3")]
keys = jax.random.split(jax.random.key(1), 160)
stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *problems)
mesh = Mesh(jax.devices(), ["runs"])
found = {"vmap": jax.jit(jax.vmap(escape_batch, (0, None)))(stacked, keys).times}
sharded = jax.jit(escape_batch)(problems[0], jax.device_put(keys, NamedSharding(mesh, P("runs"))))
found |= {"sharded": sharded.times, "shards": np.array(len(sharded.times.global_shards[0].data))}
if len(sys.argv) > 2:
    found["few"] = escape_batch(problems[0], keys[:7]).times
    explicit = NamedSharding(jax.make_mesh((2, 2), ("a", "b")), P(("a", "b")))
    found["explicit"] = escape_batch(problems[0], jax.device_put(keys, explicit)).times
    half = NamedSharding(explicit.mesh, P("a"))
    with pytest.raises(bb.InputError, match="6 keys do not divide among 4 devices"):
        escape_batch(problems[0], jax.device_put(keys[:6], half))
    own = jax.shard_map(escape_batch, mesh=mesh, in_specs=(P(), P("runs")), out_specs=P("runs"))
    found["shard_map"] = jax.jit(own)(problems[0], keys).times
print(json.dumps({name: part.tolist() for name, part in found.items()}))
"""


@pytest.mark.parametrize(
    "arguments",
    [
        ["bb.Forward()"],
        slow(["bb.Straight(0.3)"]),
        slow(["bb.Newtonian()", "all"]),
        slow(["bb.MetropolisCross(0.02)", "all"]),
    ],
    ids=" ".join,
)
def test_jit_vmap_and_sharding_change_no_run(arguments):
    environment = os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    command = [sys.executable, "-c", SCRIPT, *arguments]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    found = json.loads(done.stdout)
    tight, loose = found["vmap"]
    assert stats.mannwhitneyu(tight, loose, alternative="greater").pvalue < ALPHA
    assert (found["sharded"], found["shards"]) == (tight, 40)
    if "few" in found:
        assert (found["few"], found["explicit"]) == (tight[:7], tight)
        # There each device has its own batch, and so Metropolis has its own groups.
        same = 40 if "Metropolis" in arguments[0] else 160
        assert found["shard_map"][:same] == tight[:same]


def test_long_moves_get_cells_on_a_core_and_all_pairs_give_a_notice(monkeypatch):
    monkeypatch.setattr(batches.xla, "has_loop_options", lambda: True)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*all pairs")
        short, long = (escape_problem(PACKING, bb.MetropolisCross(d), "1e-3") for d in (0.07, 0.08))
    assert jax.tree.structure(short) == jax.tree.structure(long)
    serving = [
        k.name for k in long.problem.kernels if not k.optional and k.serves(long.problem.only(k))
    ]
    assert serving == ["cells", "all pairs"]
    for algorithm, epsilon in (bb.MetropolisCross(0.01), "0.2"), (bb.HeatBath(0.5), "1e-3"):
        with pytest.warns(bb.Notice, match="compares all pairs"):
            escape_problem(PACKING, algorithm, epsilon)


@pytest.mark.slow
def test_runs_on_the_fixed_cells_are_those_on_a_table(monkeypatch):
    def times(has_options):
        monkeypatch.setattr(batches.xla, "has_loop_options", lambda: has_options)
        problem = escape_problem(PACKING, bb.MetropolisCross(0.3), "1e-2", executor="loop")
        return escape_batch(problem, keys(8))

    cells, table = times(True), times(False)
    assert (cells.times == table.times).all()
    assert cells.escaped.all() and not cells.batched_steps.any() and table.batched_steps.all()


def test_problems_that_differ_in_a_named_parameter_can_be_stacked():
    def rule(collision, draw, share):
        return collision.normal * share

    def step(disks, state, draw, size):
        return disks.moved(0, bb.Vec(size, 0)), state

    for first in bb.EventChain(rule, share=0), bb.Sampler(step, size=0), bb.HeatBath():
        second = first.changed(**dict.fromkeys(first.parameters, 0.05))
        shapes = (jax.tree.structure(escape_problem(PACKING, a, "1e-5")) for a in (first, second))
        assert len(set(shapes)) == 1
