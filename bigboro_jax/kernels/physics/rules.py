"""The collision rules, proposals and steps, in which alone the algorithms of a kind differ."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from bigboro_jax.kernels.physics.draws import Draw, maxwell
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import choose, pytree


@pytree
class Collision:
    velocity: Vec  # of the active disk
    normal: Vec  # unit vector from the active disk to the target
    target_velocity: Vec | None  # only if every disk carries a velocity


def straight(collision: Collision, draw: Draw) -> Vec:
    return collision.velocity


def reflective(collision: Collision, draw: Draw) -> Vec:
    v, n = collision.velocity, collision.normal
    return 2 * v.dot(n) * n - v


def forward(collision: Collision, draw: Draw) -> Vec:
    n, t, u = collision.normal, collision.normal.perpendicular(), draw()
    return jnp.sqrt(1 - u * u) * n - jnp.where(collision.velocity.dot(t) < 0, -u, u) * t


def exchanged(v: Vec, w: Vec, n: Vec, square: Array | float = 1.0) -> Vec:
    """Return what an elastic collision along n adds to v, and takes from w. `square` is |n|²."""
    return (w - v).dot(n) / square * n


def newtonian(collision: Collision, draw: Draw, refresh: Array | None = None) -> tuple[Vec, Vec]:
    v, w, n = collision.velocity, collision.target_velocity, collision.normal
    assert w is not None
    stopped = v + (kick := exchanged(v, w, n))
    if refresh is not None:
        stopped = choose(draw() < refresh, maxwell(draw(), draw()), stopped)
    return stopped, w - kick


def cross(delta: Array, draw: Draw) -> Vec:
    # One number gives the axis and the length, since drawing is a third of a trial's cost.
    along_x = (number := draw()) < 0.5
    size = delta * (4 * number - jnp.where(along_x, 1.0, 3.0))
    return Vec(jnp.where(along_x, size, 0.0), jnp.where(along_x, 0.0, size))


def square(delta: Array, draw: Draw) -> Vec:
    return Vec(delta * (2 * draw() - 1), delta * (2 * draw() - 1))


def heat_bath(disks: Any, state: None, draw: Draw, delta: Array) -> tuple[Any, None]:
    """It is written as a user's `Sampler` would be."""
    i, along_x, share = disks.pick(draw), draw() < 0.5, draw()
    axis = Vec(jnp.where(along_x, 1.0, 0.0), jnp.where(along_x, 0.0, 1.0))
    ahead = jnp.minimum(share * delta, disks.flight(i, axis).length)
    behind = jnp.minimum((1 - share) * delta, disks.flight(i, -axis).length)
    return disks.moved(i, (draw() * (ahead + behind) - behind) * axis), state
