"""One Markov chain, step by step or sample by sample."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax import algorithms
from bigboro_jax.functional.process import require_doubles
from bigboro_jax.kernels import guards, markov
from bigboro_jax.kernels.arrays import double, vec
from bigboro_jax.kernels.model import Model, model_of
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.kernels.view import View
from bigboro_jax.numbers import parse, streams
from bigboro_jax.system import relaxation
from bigboro_jax.system.lattice import Lattice
from precise import Packing

# A chain has stalled after a flight of so many diameters. In the caller's process each diameter
# can take tens of microseconds, so the limit is lower than in a worker.
LONGEST_FLIGHT = 2**14
TRAP_EVENTS = 2**17  # So many events of a ring, without a sample, are a gridlock.
EVENTS_A_DISK = 256  # In so many events, a logarithmic escape speeds the clock up many times.
OUT_OF_REACH = 1e12  # events, which take days


class _Functions(NamedTuple):
    init: Callable[[Array], State]  # from a JAX random key
    step: Callable[[State], State]  # one trial, or one event
    positions: Callable[[State], Array]  # N × 2, in the box
    displacements: Callable[[State], Array]  # N × 2, from the start, and never wrapped


class MarkovChain(_Functions):
    """The pure functions of one chain. As a tuple it holds the first four of them."""

    next_sample: Callable[[State], State]  # one sampling time later
    view: Callable[[State], View]  # what `until` and `observe` see


def _advanced(model: Model, state: State, limit: Any, timed: bool) -> State:
    """Go on until `limit` steps are made or a sample is due, unless the chain cannot."""

    def going(state: State) -> Array:
        able = (state.status != Status.STALLED) & (state.status != Status.BROKEN)
        if timed:  # A gridlocked chain still makes events, but its clock stands.
            able &= state.status != Status.GRIDLOCKED
        return (state.steps < limit) & ~markov.sample_due(state) & able

    def inner_loop(state: State) -> State:
        return markov.inner_loop(model, state, limit, jnp.int64(parse.LARGEST_COUNT))

    return lax.while_loop(going, inner_loop, state)


def _stepped(model: Model, state: State) -> State:
    require_doubles()
    return _advanced(model, replace(state, to_sample=jnp.float64(math.inf)), state.steps + 1, False)


def _sampled(model: Model, interval: float, state: State) -> State:
    """Go on to the next sample, unless the chain is trapped or too slow ever to reach it."""
    events = max(TRAP_EVENTS, EVENTS_A_DISK * len(state.space.u.x))

    def going(state: State) -> Array:
        return (state.status == Status.RUNNING) & ~markov.sample_due(state)

    def watched(carry: tuple[State, Array]) -> tuple[State, Array]:
        before, earlier = carry
        after = _advanced(model, before, before.steps + events, True)
        if after.chain is None:
            return after, earlier
        passed = after.clock - before.clock
        trapped = guards.creeps_in_trap(model, after.space.u, before.space.u, passed, events)
        hopeless = (passed <= earlier) & (after.to_sample * events > passed * OUT_OF_REACH)
        verdict = jnp.where(trapped, Status.GRIDLOCKED.value, Status.BUDGET.value)
        status = jnp.where(going(after) & (trapped | hopeless), verdict, after.status)
        return replace(after, status=status), passed

    require_doubles()
    first = replace(state, to_sample=jnp.float64(interval)), jnp.float64(-1)
    return lax.while_loop(lambda carry: going(carry[0]), watched, first)[0]


def markov_chain(
    start: Packing | Lattice,
    algorithm: algorithms.Algorithm,
    epsilon: parse.Number | None = None,
    *,
    sampling_time: float | None = None,
) -> MarkovChain:
    """Return the pure functions `init`, `step`, `next_sample` and `view` of a Markov chain.

    A state is a pytree with `steps`, `clock` and `status`. Check the status: a chain that has
    stalled or broken stays as it is. `next_sample` advances by `sampling_time`, which by default
    is 0.1 in Monte Carlo time for ECMC, and N trials for Metropolis.
    """
    require_doubles()
    system, packing, radius = relaxation.general_start(start, epsilon)
    algorithms.checked(algorithm).check_box(system.length)
    interval, rattle = 0.1 if sampling_time is None else sampling_time, 0.0
    if algorithm.timed:
        interval = parse.positive("sampling_time", interval)
    else:
        trials = len(system.xy) if sampling_time is None else sampling_time
        interval = parse.count("sampling_time (in trials)", trials)
    if packing is not None:
        system = relaxation.with_contacts(system, packing, radius)
        if system.exact_pairs and epsilon is not None and algorithm.along_axes:
            rattle = float(
                relaxation.tie_breaking_rattle(packing, relaxation.parse_epsilon(epsilon))
            )
    model, space = model_of(system, algorithm, sampling=math.inf, rattle=rattle, viewed=True)
    model = replace(model, longest_flight=double(LONGEST_FLIGHT))
    model, space = jax.device_put((model, replace(space, folds=False)))
    if not rattle:
        space = jax.jit(type(space).refreshed)(space, model.frame)

    def init(key: Array) -> State:
        require_doubles()
        return markov.start(model, space, streams.key_of(jax.random.bits(key, (), jnp.uint64)))

    def view(state: State) -> View:
        require_doubles()
        assert model.scene is not None
        return model.scene.view(
            state.space.u if system.exact_pairs else state.space.u - vec(system.xy)
        )

    chain = MarkovChain(
        init=init,
        step=lambda state: _stepped(model, state),
        positions=lambda state: view(state).positions,
        displacements=lambda state: view(state).displacements,
    )
    chain.next_sample = lambda state: _sampled(model, interval, state)
    chain.view = view
    return chain
