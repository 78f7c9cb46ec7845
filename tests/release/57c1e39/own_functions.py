"""A user's own functions. Stored runs hold their fingerprints, so each release keeps a copy."""

import jax
import jax.numpy as jnp

from bigboro_jax import Vec

SHARE = 0.1


def along_tangent(collision):
    return collision.velocity.dot(collision.normal.perpendicular())


def rule(collision, draw):
    """Act as forward ECMC at some collisions, and as reflective ECMC at the others."""
    old, redraw, u = along_tangent(collision), draw() < SHARE, draw()
    across = -jnp.where(redraw, jnp.sign(old) * u, jnp.clip(old, -1, 1))
    return jnp.sqrt(1 - across**2) * collision.normal + across * collision.normal.perpendicular()


def exchange(collision, draw):
    n = collision.normal
    given = (collision.velocity - collision.target_velocity).dot(n) * n
    return collision.velocity - given, collision.target_velocity + given


def rectangle(aspect):
    def proposal(delta, draw):
        return Vec(delta * (2 * draw() - 1), aspect * delta * (2 * draw() - 1))

    return proposal


@jax.jit
def mean_square(vectors):
    return (vectors**2).sum(axis=1).mean()


def until(view):
    return (view.gaps > 0.01).mean() > 0.5


def observe(view):
    sizes = jnp.array([view.radii.max(), view.box[1, 0]])
    return {"msd": mean_square(view.displacements), "first": view.positions[0], "sizes": sizes}
