"""The volume move of the NPT ensemble (section 4.2.2 of the paper)."""

import math
from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels.neighbours import nearest
from bigboro_jax.kernels.physics.draws import Draw, Stream, maxwell
from bigboro_jax.kernels.physics.frame import Frame
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import choose
from bigboro_jax.kernels.state import State

_JAMMED = 1.001  # diameters


def draw_volume(disks: int, pressure: Array, cut: Array, stream: Stream) -> tuple[Array, Stream]:
    """Draw V from the weight V^N exp(−βPV) above `cut`, with βP = `pressure`."""
    shape, lowest = disks + 1, pressure * cut

    def from_the_tail(draw: Draw) -> tuple[Array, Array, Stream]:
        # Far out, the gamma law's tangent exponential is a tight envelope.
        excess = -jnp.log(1 - draw()) / (1 - disks / lowest) / lowest
        rejected = jnp.log(1 - draw()) > disks * (jnp.log1p(excess) - excess)
        return rejected, cut * (1 + excess), draw.stream

    def from_the_bulk(draw: Draw) -> tuple[Array, Array, Stream]:
        # Marsaglia and Tsang, ACM Trans. Math. Softw. 26, 363 (2000).
        normal, d = math.sqrt(2) * maxwell(draw(), draw()).x, shape - 1 / 3
        cube = (1 + normal / math.sqrt(9 * d)) ** 3
        fits = jnp.log(1 - draw()) < normal**2 / 2 + d * (1 - cube + jnp.log(cube))
        return ~(fits & (d * cube >= lowest)), jnp.maximum(cut, d * cube / pressure), draw.stream

    def attempt(last: tuple[Array, Array, Stream]) -> tuple[Array, Array, Stream]:
        near = lowest < shape + math.sqrt(shape)
        return choose(near, from_the_bulk(Draw(last[2])), from_the_tail(Draw(last[2])))

    return lax.while_loop(lambda last: last[0], attempt, (jnp.bool(True), cut, stream))[1:]


def move_volume(frame: Frame, pressure: Array, state: State) -> tuple[State, Array]:
    """Scale a state of plain positions and its box at βP(2σ)², and return it with the new √V."""
    u = state.space.u
    closest = nearest.closest(frame, u)
    if (box := frame.box) is not None or frame.radii is not None:
        # In a narrow box, the largest disk can touch its own image before any pair touches.
        vectors = (box.first, box.second) if box else (Vec(frame.length, 0.0),)
        shortest = jnp.sqrt(jnp.array([vector.dot(vector) for vector in vectors]).min())
        ratio = 1.0 if frame.radii is None else 2 * frame.largest_radius / frame.diameter
        closest = jnp.minimum(closest, shortest / ratio)
    cut = (frame.length * frame.diameter / closest) ** 2
    volume, stream = draw_volume(len(u.x), pressure / frame.diameter**2, cut, state.stream)
    # A volume move would squeeze a lattice to close packing, but it is what frees a jammed start.
    wanted = (state.steps > 0) | (closest < _JAMMED * frame.diameter)
    length, stream = choose(wanted, (jnp.sqrt(volume), stream), (frame.length, state.stream))
    space = state.space.moved_to(u * (length / frame.length))
    return replace(state, space=space, stream=stream), length
