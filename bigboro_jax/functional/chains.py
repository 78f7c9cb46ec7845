"""One Markov chain, step by step or sample by sample."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax import algorithms
from bigboro_jax.escape.symmetry import notice_asymmetry
from bigboro_jax.functional.process import require_doubles
from bigboro_jax.kernels import driver, guards
from bigboro_jax.kernels.model import Model, grid_of, model_of
from bigboro_jax.kernels.physics.vectors import vec
from bigboro_jax.kernels.physics.view import View
from bigboro_jax.kernels.state import State, Status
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
    init: Callable[[Array], State]
    step: Callable[[State], State]
    positions: Callable[[State], Array]
    displacements: Callable[[State], Array]


@jax.tree_util.register_pytree_node_class
class MarkovChain(_Functions):
    """The pure functions of one chain. As a tuple it holds the first four, as a pytree all six.

    Attributes:
        init: It makes a state from a JAX random key.
        step: It advances a state by one step.
        positions: It gives a state's centres in the box, as N × 2.
        displacements: It gives their displacements from the start, which are never wrapped.
        next_sample: It advances a state by one sampling time.
        view: It gives a state's whole `View`, as `until` and `observe` see it.
    """

    next_sample: Callable[[State], State]
    view: Callable[[State], View]

    def __new__(
        cls,
        init: Callable[[Array], State],
        step: Callable[[State], State],
        positions: Callable[[State], Array],
        displacements: Callable[[State], Array],
        next_sample: Any = None,
        view: Any = None,
    ) -> Self:
        chain = super().__new__(cls, init, step, positions, displacements)
        chain.next_sample, chain.view = next_sample, view
        return chain

    def _replace(self, **functions: Any) -> Self:
        return type(self)(**self._asdict() | vars(self) | functions)

    __replace__ = _replace

    def tree_flatten(self) -> tuple[tuple, None]:
        return (*self, self.next_sample, self.view), None

    @classmethod
    def tree_unflatten(cls, _: None, functions: tuple) -> Self:
        return cls(*functions)


def _stepped(model: Model, state: State) -> State:
    require_doubles()
    # A chain whose clock all but stands still makes events.
    able = (state.status != Status.STALLED) & (state.status != Status.BROKEN)
    status = jnp.where(able, Status.RUNNING.value, state.status)
    after = replace(state, status=status, to_sample=jnp.float64(math.inf))
    after = driver.advance(model, after, state.steps + 1)[0]
    return replace(after, status=jnp.where(after.status == status, state.status, after.status))


def _sampled(model: Model, interval: float, state: State) -> State:
    """Go on to the next sample, unless the chain is trapped or too slow ever to reach it."""
    events = max(TRAP_EVENTS, EVENTS_A_DISK * state.disks)

    def going(state: State) -> Array:
        return (state.status == Status.RUNNING) & ~driver.sample_due(state)

    def watched(carry: tuple[State, Array]) -> tuple[State, Array]:
        before, earlier = carry
        after = driver.advance(model, before, before.steps + events)[0]
        if not model.dynamics.timed:
            return after, earlier
        passed = after.clock - before.clock
        trapped = guards.is_trapped(model, after.space.u, before.space.u, passed / events)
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

    A state is a pytree with `steps`, `clock` and `status`. `next_sample` advances by
    `sampling_time`, which by default is 0.1 of Monte Carlo time, or N steps for an algorithm that
    has no such time. On a GPU the host waits at each event.

    Check the status. A chain is `STALLED` after a flight of 16,384 diameters, or of 64 mean free
    paths if that is longer, and `GRIDLOCKED` if at most 8 of over 16 disks move in 131,072 events
    (or 256 N). The status is `BUDGET` if the sample is over 1e12 events away and the free paths
    have stopped growing. After the last two, `step` still makes events.
    """
    require_doubles()
    system, packing, radius = relaxation.general_start(start, epsilon)
    algorithms.checked(algorithm).check_box(system.length)
    notice_asymmetry(algorithm, here=True)
    interval, rattle = 0.1 if sampling_time is None else sampling_time, 0.0
    if algorithm.timed:
        interval = parse.positive("sampling_time", interval)
    else:
        steps = len(system.xy) if sampling_time is None else sampling_time
        interval = parse.count(f"sampling_time (in {algorithm.step_name})", steps)
    if packing is not None:
        system = relaxation.with_contacts(system, packing, radius)
        if system.exact_pairs and epsilon is not None and algorithm.along_axes:
            rattle = float(
                relaxation.tie_breaking_rattle(packing, relaxation.parse_epsilon(epsilon))
            )
    model = model_of(
        system,
        algorithm,
        sampling=math.inf,
        longest_flight=LONGEST_FLIGHT,
        rattle=rattle,
        viewed=True,
    )
    model, space = jax.device_put((model, replace(grid_of(model.frame, system), folds=False)))  # type: ignore[call-arg]
    if not rattle:
        space = jax.jit(type(space).refreshed)(space, model.frame)

    def init(key: Array) -> State:
        require_doubles()
        return driver.start(model, space, streams.key_of(jax.random.bits(key, (), jnp.uint64)))

    def view(state: State) -> View:
        require_doubles()
        assert model.scene is not None
        return model.scene.view(
            state.space.u if system.exact_pairs else state.space.u - vec(system.xy)
        )

    return MarkovChain(
        init=init,
        step=lambda state: _stepped(model, state),
        positions=lambda state: view(state).positions,
        displacements=lambda state: view(state).displacements,
        next_sample=lambda state: _sampled(model, interval, state),
        view=view,
    )
