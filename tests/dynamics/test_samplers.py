"""The heat bath and users' own samplers."""

import dataclasses
import sys
from pathlib import Path

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from own_samplers import ADAPTIVE, CHAINS, HIT_AND_RUN, TWO_AT_ONCE, hit_and_run, square, unit

import bigboro_jax as bb
from bigboro_jax.kernels.dynamics.programs import program_of

cloudpickle.register_pickle_by_value(sys.modules[__name__])
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
PACKING = bb.construct()
CASES = Path(__file__).parents[1] / "geometry" / "cases"
Z = 4


def slow(*values, **options):
    return pytest.param(*values, marks=pytest.mark.slow, **options)


def packing_named(name):
    if name in ("kahle", "boro"):
        return bb.construct(core=name)
    return (
        bb.refine(bb.read_packing(CASES / name), 50)
        if "mix" in name
        else bb.read_packing(CASES / name)
    )


# The means and their errors are those of an independent brute-force program in C.
@pytest.mark.parametrize(
    ("algorithm", "packing", "epsilon", "runs", "mean", "error"),
    [
        (bb.HeatBath(), "kahle", "1e-30", 30, 188_190, 380),
        slow(bb.HeatBath(), "kahle", "1e-10", 500, 55_500, 310),
        slow(bb.HeatBath(), "kahle", "1e-100", 100, 656_300, 1000),
        slow(bb.HeatBath(), "boro", "1e-30", 100, 332_350, 940),
        slow(bb.HeatBath(), "thinned_mixture.xyz", "1e-30", 100, 628_100, 3600),
        slow(bb.HeatBath(), "tiling_488.txt", "1e-3", 200, 51_200, 820),
        slow(bb.HeatBath(), "tiling_488.txt", "1e-4", 100, 424_900, 8300),
        slow(HIT_AND_RUN, "kahle", "1e-10", 200, 85_430, 510),
        slow(HIT_AND_RUN, "kahle", "1e-30", 100, 275_370, 840),
        (bb.MolecularDynamics(), "kahle", "1e-30", 300, 909, 4),
        (bb.MolecularDynamics(), "kahle", "1e-300", 300, 909, 4),
        slow(bb.MolecularDynamics(), "boro", "1e-30", 1000, 1719, 7),
        slow(bb.MolecularDynamics(), "thinned_mixture.xyz", "1e-30", 1000, 2130, 17),
        slow(bb.MolecularDynamics(), "tiling_488.txt", "1e-4", 500, 5137, 51),
        slow(bb.MolecularDynamics(), "tiling_488.txt", "1e-6", 100, 50_140, 850),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_mean_escape_times(algorithm, packing, epsilon, runs, mean, error):
    found = bb.escape_times(packing_named(packing), algorithm, epsilon, runs=runs, workers=1)
    assert abs(found.mean - mean) < Z * np.hypot(found.mean_error, error) < 0.25 * mean
    assert found.unit == algorithm.step_name


@pytest.mark.parametrize(
    ("algorithm", "epsilon", "steps"),
    [
        (CHAINS, "1e-300", 300),
        slow(CHAINS, "1e-10", 10**6),
        slow(bb.HeatBath(), "1e-300", 10**7),
        slow(bb.HeatBath(1.5), "1e-10", 10**6),
        slow(HIT_AND_RUN, "1e-30", 10**6),
        slow(TWO_AT_ONCE, "1e-2", 10**4),
        slow(ADAPTIVE, "1e-30", 10**5),
        (bb.MolecularDynamics(), "1e-300", 100),
        slow(bb.MolecularDynamics(), "1e-30", 10**6),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_the_precise_engine_makes_the_same_steps(algorithm, epsilon, steps):
    check = bb.crosscheck(PACKING, algorithm, epsilon, steps=steps, workers=1)
    assert check.agree, str(check)
    assert check.steps_compared > min(steps, 1000)
    assert 0 < check.max_relative_error < 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [bb.HeatBath(), CHAINS, bb.MolecularDynamics()])
def test_the_engines_agree_on_a_mixture_in_a_tilted_box(algorithm):
    fluid = bb.run(bb.Lattice(20, 0.55, radii=(1, 2.5)), bb.Forward(), steps=2000).final()
    strain = np.array([[1.25, 0], [0.4, 1.25]])
    xy, box = np.array(fluid.positions, float) @ strain, np.array(fluid.box, float) @ strain
    start = bb.Packing.from_positions(xy, box, fluid.radii)
    check = bb.crosscheck(start, algorithm, "1e-3", steps=3000, moved=50, executor="loop")
    assert check.agree, str(check)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [bb.HeatBath(0.3), CHAINS, bb.MolecularDynamics()])
def test_the_precise_engine_has_the_same_distribution(algorithm):
    options = {"steps": 10**4, "gamma": 0.05, "distribution_runs": 20}
    check = bb.crosscheck(bb.construct(layers=0), algorithm, "0.02", **options)
    assert check.agree, str(check)
    assert check.distribution.escaped == 40


@pytest.mark.slow
@pytest.mark.parametrize("executor", ["loop", "lanes"])
def test_metropolis_written_as_a_sampler_makes_the_same_runs(executor, monkeypatch):
    monkeypatch.setenv("BIGBORO_STAND_IN_LANES", "8")
    chains = bb.Sampler(square, delta=0.03), bb.MetropolisSquare(0.03)
    own = bb.escape_times(PACKING, chains[0], "1e-2", runs=6, executor=executor, rattle="1e-6")
    built_in = bb.escape_times(PACKING, chains[1], "1e-2", runs=6, executor="loop", rattle="1e-6")
    assert own.escaped.all()
    assert (own.times == built_in.times).all()
    assert (own.batched_share > 0) == (executor == "lanes")


def faulty(disks, state, draw, fault):
    i, e = disks.pick(draw), unit(draw())
    flight = disks.flight(i, e)
    length = jnp.select(
        [fault == 1, fault == 2, fault == 3],
        [flight.length * 1.000001, 0.11, jnp.nan],
        flight.length,
    )
    unused = disks.fits(i, jnp.where(fault == 4, 0.2, 0.1) * e)
    length = jnp.where(flight.target >= 0, length, jnp.minimum(length, 0.1 + (fault == 2)))
    return disks.moved(jnp.where(fault == 5, -1, i), length * e), state + unused


@pytest.mark.parametrize("engine", ["fast", "precise"])
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (1, "made two disks overlap"),
        (2, "exceeds its reach of 0.1"),
        (3, "not finite"),
        (4, "exceeds its reach of 0.1"),
        (5, "does not exist"),
    ],
)
def test_a_faulty_step_stops_the_call_and_is_named(engine, fault, cause):
    sampler = bb.Sampler(faulty, lambda disks, draw, fault: 0, name="mine", fault=fault)
    options = {"runs": 1, "max_steps": 500, "engine": engine, "workers": 1}
    with pytest.raises(bb.InputError, match=f"mine made a step .*{cause}"):
        bb.escape_times(PACKING, sampler, "1e-200", **options)
    assert bb.escape_times(PACKING, sampler.changed(fault=0), "1e-200", **options).steps == 500


@pytest.mark.slow
def test_a_fault_stops_an_equilibrium_run_and_moves_in_a_while_loop_are_counted():
    def step(disks, state, draw):
        def body(carry):
            return carry[0].moved(0, bb.Vec(1e-9, 0)), carry[1] - 1

        return lax.while_loop(lambda carry: carry[1] > 0, body, (disks, 3 + draw()))[0], state

    with pytest.raises(bb.InputError, match="again and again"):
        bb.run(bb.Lattice(16, 0.3), bb.Sampler(step), steps=10)
    sampler = bb.Sampler(faulty, lambda disks, draw, fault: 0, fault=1)
    with pytest.raises(bb.InputError, match="overlap"):
        bb.run(bb.Lattice(16, 0.6), sampler, steps=10**5, pressure=5)


@pytest.mark.parametrize(
    ("step", "init", "cause"),
    [
        (lambda disks, state, draw: disks, None, r"must return \(disks, state\)"),
        (lambda disks, state, draw: (disks, 1.0), None, "`init` gives the first state"),
        (lambda disks, s, draw: (disks, jnp.zeros(2)), lambda disks, draw: 0.0, "shape"),
        (lambda disks, s, draw: (disks, s), lambda disks, draw: "text", "only numbers and arrays"),
        (lambda disks, s, draw: (disks.moved(draw(), unit(0)), s), None, "as one integer"),
        (lambda disks, s, draw: (disks.moved(0, (0.1, 0)), s), None, r"takes a Vec\(x, y\)"),
        (lambda disks, s, draw: (disks.moved((0, 1), unit(0)), s), None, "as many shifts"),
        (lambda disks, s, draw: (disks, s if draw() < 0.5 else 1), None, "jnp.where in place"),
    ],
)
def test_a_step_that_cannot_work_is_refused_before_it_runs(step, init, cause):
    with jax.enable_x64(), pytest.raises(bb.InputError, match=cause):
        program_of(bb.Sampler(step, init), 10)


def test_tracing_finds_the_moves_the_margin_and_the_types_of_the_state():
    with jax.enable_x64():
        found = [program_of(s, 10) for s in (bb.HeatBath(), TWO_AT_ONCE, CHAINS, ADAPTIVE)]
    assert [(p.slots, p.margin, p.draws) for p in found] == [
        (1, 1, 4),
        (2, 2, 6),
        (2, 2, 2),
        (1, 1, 4),
    ]
    assert found[2].state["lengths"].dtype == np.float64
    assert found[2].state["disk"].dtype == np.int64


def test_named_parameters_are_checked_and_can_be_changed():
    assert HIT_AND_RUN.parameters == {"reach": 0.1, "window": 0.1}
    assert HIT_AND_RUN.changed(window="0.05").parameters == {"reach": 0.1, "window": 0.05}
    assert dataclasses.replace(HIT_AND_RUN, reach=0.2) == HIT_AND_RUN.changed(reach=0.2)
    for parameters, cause in [
        ({"widnow": 0.1}, "does not allow that"),
        ({"window": "wide"}, "window"),
        ({"window": 0.1, "seed": 1}, "is a setting"),
        ({"window": 0.1, "reach": 1e3}, "at most 100"),
    ]:
        with pytest.raises(bb.InputError, match=cause):
            bb.Sampler(hit_and_run, **parameters)
    with pytest.raises(bb.InputError, match="does not take delta"):
        HIT_AND_RUN.changed(delta=0.1)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        slow(ADAPTIVE, {}),
        slow(CHAINS, {"pressure": 3}),
        slow(bb.HeatBath(1), {"trajectory": True}),
        (bb.MolecularDynamics(), {"trajectory": True}),
        slow(bb.MolecularDynamics(), {"pressure": 3}),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_a_resumed_run_is_the_uninterrupted_one(algorithm, options, tmp_path):
    start, options = bb.Lattice(30, 0.5, radii=(1, 1.4), aspect=1.5), options | {"workers": 1}
    whole = bb.run(start, algorithm, steps=45_000, **options)
    for steps in 777, 20_001, 45_000:
        parts = bb.run(start, algorithm, steps=steps, checkpoint=tmp_path / "c.npz", **options)
    assert parts.final().positions == whole.final().positions
    assert (parts.pressure, parts.density) == (whole.pressure, whole.density)
    assert len(whole.samples[0].steps) > 3
    for ours, theirs in zip(*(vars(r.samples[0]).values() for r in (parts, whole)), strict=True):
        assert np.array_equal(ours, theirs)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [bb.HeatBath(2), TWO_AT_ONCE])
@pytest.mark.parametrize(
    "start", [bb.Lattice(9, 0.5), bb.Lattice(200, 0.5, radii=(1, 1.4))], ids=repr
)
def test_fluids_have_the_averages_of_an_event_chain(algorithm, start):
    ours, theirs = (bb.run(start, a, burn_in=3e5, steps=4e6) for a in (algorithm, bb.Forward()))
    for name in "distance", "psi6":
        error = np.hypot(*(getattr(result, f"{name}_error") for result in (ours, theirs)))
        assert abs(getattr(ours, name) - getattr(theirs, name)) < Z * error
    assert ours.min_distance > 1
    assert ours.pressure is ours.acceptance is None


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [bb.HeatBath(), CHAINS, bb.MolecularDynamics()])
def test_traces_films_and_batches_show_the_same_runs(algorithm):
    from bigboro_jax.functional import Status, escape_batch, escape_problem, markov_chain

    times = bb.escape_times(PACKING, algorithm, "1e-4", runs=3).times
    traces = bb.trace_escapes(PACKING, algorithm, "1e-4", runs=3, every=301)
    assert (traces.times == times).all()
    assert bb.watch(PACKING, algorithm, "1e-4", run=2, frames=7).time == times[2]
    with jax.enable_x64():
        keys = jax.random.split(jax.random.key(0), 3)
        batch = escape_batch(escape_problem(PACKING, algorithm, "1e-4"), keys)
        assert batch.escaped.all()
        assert 0.3 < np.mean(batch.times) / times.mean() < 3
        chain = markov_chain(bb.Lattice(20, 0.5), algorithm)
        state = jax.jit(lambda key: chain.step(chain.next_sample(chain.init(key))))(keys[0])
        assert state.status == Status.RUNNING
        assert state.steps == 21 or algorithm.timed
        assert 0 < np.abs(chain.displacements(state)).max() < 2
