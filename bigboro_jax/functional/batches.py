"""Whole escape runs as one array program."""

import os
import warnings
from dataclasses import fields, replace
from functools import partial, reduce
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.sharding import PartitionSpec

from bigboro_jax.algorithms import Algorithm
from bigboro_jax.escape.engines.fast import problem_for
from bigboro_jax.escape.job import escape_job
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.functional.process import require_doubles
from bigboro_jax.kernels import batches, places
from bigboro_jax.kernels.fast.side_by_side import OnAllPairs
from bigboro_jax.kernels.neighbours.tables import AllPairs, all_pairs_of
from bigboro_jax.kernels.physics.criterion import excursions
from bigboro_jax.kernels.physics.frame import Pairs
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.problem import Problem
from bigboro_jax.kernels.pytrees import double, pytree, static
from bigboro_jax.kernels.state import State, Status
from bigboro_jax.numbers import parse, streams
from bigboro_jax.runtime import devices, xla
from bigboro_jax.system.tables import GROUP
from precise import InputError, Notice, Packing
from precise.units import own_radius

_NOT_SETTINGS = {"seed", "engine", "bits", "max_work"}


@pytree
class EscapeProblem:
    problem: Problem
    all_pairs: AllPairs  # to find the disk that escaped
    unit: Array  # of length, in the packing's units
    on_device: bool = static()


class Escapes(NamedTuple):
    """The ends of a batch of runs, as a named tuple of JAX arrays with the runs along axis 0.

    Attributes:
        times: The steps at the run's end, which are an escape time only if it `escaped`.
        escaped: Whether it did.
        disks: The disk that escaped, or −1.
        displacements: Runs × N × 2 at the end, in the packing's units.
        status: How the run ended, as a `Status`.
        clock: The Monte Carlo time, or NaN if the algorithm has none.
        batched_steps: Of `times`, those that were made side by side with other runs.
    """

    times: Array
    escaped: Array
    disks: Array
    displacements: Array
    status: Array
    clock: Array
    batched_steps: Array


def _notice_slowness(problem: Problem) -> None:
    faster = (
        kernel for kernel in problem.kernels if not kernel.optional and kernel != OnAllPairs()
    )
    if not any(kernel.serves(problem.only(kernel)) for kernel in faster):
        warnings.warn(
            "ε, γ or the reach of a step is too large for the neighbour search of escape_batch, so "
            "each step compares all pairs. On a CPU, escape_times is a thousand times faster.",
            Notice,
            stacklevel=3,
        )


def escape_problem(
    packing: Packing, algorithm: Algorithm, epsilon: parse.Number, **settings: Any
) -> EscapeProblem:
    """Form the exact gaps for `escape_batch`, outside `jit`, and return them as a pytree.

    The `settings` are `max_steps`, `sampling_time`, `gamma`, `rattle`, `executor`, `until` and
    `moved`, as in `escape_times`. Problems that differ only in numbers (ε, δ, the chain time, γ,
    the budget) have the same structure, so they can be stacked for `vmap`.
    """
    require_doubles()
    known = {item.name for item in fields(EscapeSettings)} - _NOT_SETTINGS
    for name in sorted(settings.keys() - known):
        raise InputError(
            f"escape_problem takes no {name}. Its settings are {', '.join(sorted(known))}, and "
            "the keys of escape_batch give the seeds and the number of runs."
        )
    job = escape_job(packing, algorithm, epsilon, EscapeSettings(**settings), in_jax=True)
    on_device = jax.default_backend() != "cpu" or bool(os.environ.get(devices.STAND_IN))
    core = places.CORE if xla.has_loop_options() else places.PLAIN_CORE
    problem = problem_for(job, places.DEVICE if on_device else core)
    if not on_device:
        _notice_slowness(problem)
    unit = double(float(own_radius(packing)))
    return EscapeProblem(problem, all_pairs_of(job.system), unit, on_device)


def _escapes(given: EscapeProblem, runs: State) -> Escapes:
    problem, u, escaped = given.problem, runs.space.u, runs.status == Status.ESCAPED

    def disk(u: Vec) -> Array:
        if problem.goal.moved is not None:
            return excursions(u).argmax()

        def nearest(i: Array, pairs: Pairs) -> Array:
            return frame.scaled_gap(i, pairs.disk, pairs.gap).min()

        frame = problem.model.frame
        return replace(given.all_pairs, u=u).for_each_disk(frame, nearest).argmax()

    return Escapes(
        times=runs.steps,
        escaped=escaped,
        disks=jnp.where(escaped, jax.vmap(disk)(u), -1),
        displacements=given.unit * jnp.stack([u.x, u.y], axis=-1),
        status=runs.status,
        clock=runs.clock,
        batched_steps=runs.batched,
    )


def _runs(given: EscapeProblem, seeds: Array, leaders: Array) -> Escapes:
    """On a CPU every batch has the same shape, so that a run does not depend on the others."""
    count = len(seeds)
    size = -(-count // GROUP) * GROUP
    keys = [streams.key_of(jnp.pad(part, (0, size - count))) for part in (seeds, leaders)]

    def batch(arguments: list[Array]) -> Escapes:
        return _escapes(given, batches.whole_runs(given.problem, *arguments))

    arguments = [*keys, jnp.arange(size) < count]
    if given.on_device:
        return jax.tree.map(lambda part: part[:count], batch(arguments))
    found = lax.map(batch, [part.reshape(-1, GROUP, *part.shape[1:]) for part in arguments])
    return jax.tree.map(lambda part: part.reshape(size, *part.shape[2:])[:count], found)


def _leaders(seeds: Array) -> Array:
    return seeds[jnp.arange(len(seeds)) // GROUP * GROUP]


def _shard(axes: tuple[str, ...], given: EscapeProblem, seeds: Array) -> Escapes:
    leaders = _leaders(lax.all_gather(seeds, axes, tiled=True))
    first = lax.axis_index(axes) * len(seeds)
    return _runs(given, seeds, lax.dynamic_slice_in_dim(leaders, first, len(seeds)))


def _seeds(keys: Array) -> Array:
    """Hash each key's words. Under `vmap`, some of JAX's generators use only the first key."""
    words = jnp.unstack(jax.random.key_data(keys).astype(jnp.uint64), axis=1)
    first = jnp.zeros_like(words[0])
    return reduce(lambda seed, word: streams.mix(seed + streams.GOLDEN + word), words, first)


@jax.jit
def _batch(given: EscapeProblem, keys: Array) -> Escapes:
    seeds, mesh = _seeds(keys), jax.typeof(keys).sharding.mesh
    axes = tuple(name for name in mesh.axis_names if name not in mesh.manual_axes)
    if axes and len(seeds) % mesh.size == 0:
        # The compiler cannot split these loops by itself.
        split = PartitionSpec(axes)
        return jax.shard_map(
            partial(_shard, axes),
            mesh=mesh,
            in_specs=(PartitionSpec(), split),
            out_specs=split,
            check_vma=False,
        )(given, seeds)
    if axes and mesh.explicit_axes:
        raise InputError(
            f"{len(seeds)} keys do not divide among {mesh.size} devices. Give a multiple of that."
        )
    # On a CPU, the loops of stacked problems are faster in turn than side by side.
    runs = _runs if given.on_device else sequential_vmap(_runs)
    if not mesh.manual_axes:
        return runs(given, seeds, _leaders(seeds))
    # The caller's own `shard_map` would refuse loops whose carries start as constants, and JAX has
    # no public switch for that. The choice at the end marks the results as differing by device.
    with import_module("jax._src.config")._check_vma(False):
        found = runs(given, seeds, _leaders(seeds))
    return jax.tree.map(lambda part: jnp.where(seeds[0] > given.unit, part, part), found)


def escape_batch(problem: EscapeProblem, keys: Array) -> Escapes:
    """Make one whole run for each JAX random key.

    It is pure, and works under `jit`, under `vmap` over stacked problems, and on sharded keys.
    Long Metropolis runs share their order of disks with the first of each 128 keys, unless the
    problem has `executor="loop"`. Stacked problems can be sharded over a `Mesh`, but not over the
    explicit axes that `jax.make_mesh` gives.
    """
    require_doubles()
    if not isinstance(problem, EscapeProblem):
        raise InputError(f"{type(problem).__name__} is no problem. Use escape_problem().")
    if jnp.ndim(problem.unit):
        raise InputError("these problems are stacked. Use jax.vmap(escape_batch, (0, None)).")
    if getattr(keys, "dtype", None) == jnp.uint32 and keys.shape[1:] == (2,):
        keys = jax.random.wrap_key_data(keys)
    is_keys = hasattr(keys, "dtype") and jnp.issubdtype(keys.dtype, jax.dtypes.prng_key)
    if not is_keys or keys.ndim != 1 or not len(keys):
        raise InputError(
            "keys must be one JAX random key for each run, as jax.random.split(key, runs) gives."
        )
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        return _batch(problem, keys)
