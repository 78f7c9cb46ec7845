"""One chain in the caller's own JAX."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import bigboro_jax as bb
from bigboro_jax.functional import Status, markov_chain

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
KEY = jax.random.key(0)


@pytest.fixture(autouse=True)
def doubles():
    with jax.enable_x64():
        yield


def series(chain, advance, observe, length):
    def once(state, _):
        state = advance(state)
        return state, observe(chain.view(state))

    return jax.device_get(jax.jit(lambda key: lax.scan(once, chain.init(key), length=length))(KEY))


def test_displacements_are_the_sums_of_the_accepted_moves():
    lattice = bb.Lattice(72, 0.5)
    chain = markov_chain(lattice, bb.MetropolisSquare(0.5))
    last, views = series(chain, chain.step, lambda view: view, 3000)
    moves = np.diff(views.positions, axis=0, prepend=lattice.positions()[None])
    crossed = np.rint(moves / lattice.length)
    assert crossed.any()
    summed = (moves - lattice.length * crossed).cumsum(axis=0)
    np.testing.assert_allclose(views.displacements, summed, atol=1e-12)
    # Free disks would reach 1000/72 × 2δ²/3 = 2.3.
    assert 0.1 < (views.displacements[999] ** 2).sum(axis=1).mean() < 2.3
    assert (last.steps, last.status, views.gaps.shape) == (3000, Status.RUNNING, (3000, 0))


@pytest.mark.parametrize(
    ("algorithm", "interval"),
    [
        (bb.Forward(), 3),
        pytest.param(bb.Straight(2.7), 3, marks=pytest.mark.slow),
        pytest.param(bb.MetropolisSquare(2), 5, marks=pytest.mark.slow),
    ],
    ids=repr,
)
def test_samples_of_two_disks_are_in_equilibrium(algorithm, interval):
    pair = bb.Packing.from_positions([[1, 1], [4, 3]], 6)
    chain = markov_chain(pair, algorithm, sampling_time=interval)

    def is_close(view):
        return jnp.hypot(*((view.positions[0] - view.positions[1] + 3) % 6 - 3)) < 2.5

    last, close = series(chain, chain.next_sample, is_close, 4000)
    blocks, exact = close.reshape(40, -1).mean(axis=1), np.pi * (2.5**2 - 4) / (36 - 4 * np.pi)
    assert abs(blocks.mean() - exact) < 4 * blocks.std(ddof=1) / 40**0.5
    elapsed = last.steps if last.chain is None else last.clock
    assert elapsed == pytest.approx(4000 * interval, rel=1e-12)


def test_an_empty_channel_shows_in_the_status():
    pair = bb.Packing.from_positions([[1, 1], [5, 5]], 8)
    chain = markov_chain(pair, bb.Forward())
    state = chain.init(KEY)
    along_x = replace(state.chain, velocity=bb.Vec(jnp.float64(1), jnp.float64(0)))
    step = jax.jit(chain.step)
    stalled = step(replace(state, chain=along_x))
    assert (stalled.status, stalled.steps) == (Status.STALLED, 0)
    assert step(stalled).clock == stalled.clock > 1000


def nan_rule(collision, draw):
    return collision.normal * jnp.sqrt(draw() - 0.1)


def nan_proposal(delta, draw):
    return bb.Vec(delta * jnp.sqrt(draw() - 0.01), 0.0)


@pytest.mark.parametrize(
    "algorithm",
    [
        bb.EventChain(nan_rule),
        pytest.param(bb.Metropolis(nan_proposal, 0.1), marks=pytest.mark.slow),
        pytest.param(bb.EventChain(lambda c, draw: c.normal * 0), marks=pytest.mark.slow),
    ],
)
def test_a_function_that_returns_nan_shows_in_the_status(algorithm):
    chain = markov_chain(bb.Lattice(16, 0.5), algorithm)
    last, positions = series(chain, chain.next_sample, lambda view: view.positions, 1000)
    assert last.status == Status.BROKEN
    assert np.isfinite(positions).all()


def test_a_gridlocked_chain_does_not_wait_for_its_next_sample():
    chain = markov_chain(bb.construct(core="boro"), bb.Newtonian(), "1e-29")
    keys = jax.random.split(KEY, 20)
    sample = jax.jit(lambda key: chain.next_sample(chain.init(key)))
    stuck = next(state for state in map(sample, keys) if state.status == Status.GRIDLOCKED)
    assert stuck.clock < 0.1
    assert jax.jit(chain.step)(stuck).steps == stuck.steps + 1


def test_a_sample_that_is_out_of_reach_is_given_up():
    chain = markov_chain(bb.construct(core="kahle", layers=0), bb.Forward(), "1e-29")
    sample = jax.jit(chain.next_sample)
    stuck = sample(chain.init(KEY))
    assert (stuck.status, stuck.clock < 1e-12) == (Status.BUDGET, True)
    assert sample(stuck).steps == stuck.steps


@pytest.mark.slow
@pytest.mark.parametrize("layers", [5, 50])
def test_a_long_logarithmic_escape_reaches_its_sample(layers):
    chain = markov_chain(bb.construct(layers=layers), bb.Forward(), "1e-100")
    state = jax.jit(chain.next_sample)(chain.init(KEY))
    assert (state.status, state.clock) == (Status.RUNNING, pytest.approx(0.1))
    assert state.steps > 5 * 2**17


def test_a_chain_keeps_all_its_functions_as_a_pytree_and_as_a_named_tuple():
    chain = markov_chain(bb.Lattice(9, 0.3), bb.MetropolisCross(0.1))
    init, step, _, _ = chain
    for changed in jax.tree.map(jax.jit, chain), chain._replace(step=jax.jit(step)):
        assert changed.step is not step
        assert jax.eval_shape(changed.view, changed.next_sample(init(KEY))).positions.shape == (
            9,
            2,
        )
    assert chain._replace(view=step).view is step
