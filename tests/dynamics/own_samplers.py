"""Samplers as users would write them."""

import sys

import cloudpickle
import jax
import jax.numpy as jnp
from jax import lax

import bigboro_jax as bb

cloudpickle.register_pickle_by_value(sys.modules[__name__])


def unit(turns):
    return bb.Vec(jnp.cos(2 * jnp.pi * turns), jnp.sin(2 * jnp.pi * turns))


def hit_and_run(disks, state, draw, window):
    i, e, share = disks.pick(draw), unit(draw()), draw()
    ahead = jnp.minimum(share * window, disks.flight(i, e).length)
    behind = jnp.minimum((1 - share) * window, disks.flight(i, -e).length)
    return disks.moved(i, (draw() * (ahead + behind) - behind) * e), state


def square(disks, state, draw, delta):
    """It draws as MetropolisSquare does, and returns the disks from a branch."""
    i, shift = disks.pick(draw), bb.Vec(delta * (2 * draw() - 1), delta * (2 * draw() - 1))
    return lax.cond(disks.fits(i, shift), lambda: disks.moved(i, shift), lambda: disks), state


def two_at_once(disks, state, draw, size):
    """Two disks make a joint Metropolis move. They may be the same one."""
    pair = disks.pick(draw), disks.pick(draw)
    shifts = tuple(size * draw() * unit(draw()) for _ in pair)
    fits = disks.fits(pair, shifts)
    return disks.moved(pair, tuple(fits * shift for shift in shifts)), state


def first_chain(disks, draw, events):
    return {"disk": disks.pick(draw), "direction": unit(draw()), "left": events, "lengths": 0}


def counted_chains(disks, state, draw, events):
    """Reflective chains that end after a number of flights, two of which make a step."""

    def fly(_, carry):
        disks, i, e = carry
        length, target, n = disks.flight(i, e)
        lifted = target, 2 * e.dot(n) * n - e
        after = jax.tree.map(lambda a, b: jnp.where(target >= 0, a, b), lifted, (i, e))
        return disks.moved(i, length * e), *after

    disks, i, e = lax.fori_loop(0, 2, fly, (disks, state["disk"], state["direction"]))
    going = {
        "disk": i,
        "direction": e,
        "left": state["left"] - 2,
        "lengths": state["lengths"] + 0.5,
    }
    fresh = first_chain(disks, draw, events)
    return disks, jax.tree.map(lambda a, b: jnp.where(going["left"] > 0, a, b), going, fresh)


def first_sizes(disks, draw):
    return jnp.full(disks.count, 0.05)


def adaptive(disks, sizes, draw):
    """Each disk adapts its step to the share of three trials that fit."""
    i = disks.pick(draw)
    turns = jnp.stack([draw() for _ in range(3)])
    fits = jax.vmap(lambda turn: disks.fits(i, sizes[i] * unit(turn)))(turns)
    size = jnp.minimum(sizes[i] * jnp.array([0.1, 1.0, 2.0, 4.0])[fits.sum()], 0.1)
    return disks.moved(i, (fits[0] * sizes[i]) * unit(turns[0])), sizes.at[i].set(size)


HIT_AND_RUN = bb.Sampler(hit_and_run, name="hit-and-run", window=0.1)
TWO_AT_ONCE = bb.Sampler(two_at_once, reach=1, name="two at once", size=1)
CHAINS = bb.Sampler(counted_chains, first_chain, reach=0.05, name="counted chains", events=50)
ADAPTIVE = bb.Sampler(adaptive, first_sizes, name="adaptive")
