"""A user's observable, evaluated by a compiled loop over the samples in a run's log."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.equilibrium.job import Observer, SamplingJob
from bigboro_jax.kernels.physics import view
from bigboro_jax.kernels.physics.vectors import Vec, vec
from bigboro_jax.kernels.physics.view import Scene, View
from bigboro_jax.kernels.xla import put, take
from bigboro_jax.runtime.shipping import Shipped
from bigboro_jax.system.disks import System

_MOST_SAMPLES, _MOST_BYTES = 64, 2**22  # of one call's results


def observer_of(function: Shipped, system: System) -> Observer:
    """Trace the function, and raise `InputError` if a run would fail on it."""
    scene = view.scene_of(system)
    view.check_function("observe", function, scene)

    def empty(leaf: Any) -> np.ndarray:
        return np.empty((0, *leaf.shape), np.result_type(leaf.dtype, float))

    tree = jax.tree.map(empty, view.shapes_of("observe", function, scene))
    return Observer(function, tree, tuple(jax.tree.leaves(tree)))


def _scaled(scene: Scene, factor: Array) -> Scene:
    """Return the scene after volume moves, which scale the start together with the box."""
    apart, gap = scene.contacts.separation, scene.contacts.gap
    gap = gap + (factor - 1) * (factor + 1) * apart.dot(apart)
    contacts = replace(scene.contacts, separation=apart * factor, gap=gap)
    return replace(scene, start=scene.start * factor, box=scene.box * factor, contacts=contacts)


@partial(jax.jit, static_argnums=0)
def _evaluate(
    function: Callable[[View], Any], scene: Scene, moved: Vec, factors: Array, count: Array
) -> list[Array]:
    def at(index: Any) -> list[Array]:
        found = function(_scaled(scene, take(factors, index)).view(take(moved, index)))
        leaves = map(jnp.asarray, jax.tree.leaves(found))
        return [leaf.astype(np.result_type(leaf.dtype, float)) for leaf in leaves]

    rows = [jnp.zeros((len(factors), *leaf.shape), leaf.dtype) for leaf in jax.eval_shape(at, 0)]
    return lax.fori_loop(0, count, lambda index, rows: put(rows, index, at(index)), rows)


def observed(job: SamplingJob, moved: np.ndarray, factors: np.ndarray) -> list[np.ndarray]:
    """Return the observable's leaves, for displacements (samples × N × 2) in scaled boxes."""
    assert job.observer is not None
    size = job.observer.sample_bytes + job.system.xy.nbytes
    batch, scene = max(1, min(_MOST_SAMPLES, _MOST_BYTES // size)), view.scene_of(job.system)
    parts = [list(job.observer.leaves)]
    for first in range(0, len(factors), batch):
        # The last batch repeats its last sample, so that all have one shape.
        rows, count = np.arange(first, first + batch), min(batch, len(factors) - first)
        rows = np.minimum(rows, len(factors) - 1)
        found = _evaluate(
            job.observer.function, scene, vec(moved[rows]), factors[rows], np.int64(count)
        )
        parts.append([np.asarray(leaf)[:count] for leaf in found])
    return [np.concatenate(leaves) for leaves in zip(*parts, strict=True)]
