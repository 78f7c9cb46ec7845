"""Metropolis without its rejections (Bortz, Kalos and Lebowitz, J. Comput. Phys. 17, 10, 1975).

Trials outside the disks' `regions` would be rejected, so they are only counted. A *candidate*, the
next trial inside one, is tested as any trial is. Skipping stops as soon as a sample could show an
escape, so it takes no samples.
"""

import math
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels.fast.regions import Cross, Moves, part_of
from bigboro_jax.kernels.neighbours.base import Move
from bigboro_jax.kernels.neighbours.lists import Lists
from bigboro_jax.kernels.physics.criterion import holding
from bigboro_jax.kernels.physics.draws import Draw, Stream
from bigboro_jax.kernels.physics.frame import Frame, Pairs
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import INDEX, pytree
from bigboro_jax.kernels.xla import lesser, put, take, when
from bigboro_jax.system.relaxation import LONGEST_MOVE

ROUNDING = 2.0**-46  # of a gap, relative to the displacements that it is formed from


@pytree
class Limits:
    gap: Array  # beyond which a disk has escaped
    trials: Array  # a double
    candidates: Array
    share: Array  # of trials that are candidates, from which plain trials are faster. Below 1


@pytree
class Skip:
    """N `sweeps` + `rest` trials are made. Only the first are rounded, so samples stay in step."""

    u: Vec
    stream: Stream
    axes: Vec | None
    extents: Array  # N × 4
    shares: Array  # of each disk, and then zeros
    sweeps: Array
    rest: Array
    candidates: Array
    safe: Array  # no disk has escaped, and the lists hold for any trial
    spent: Array  # the next candidate comes after the last trial allowed


def blockers(frame: Frame, space: Lists) -> Pairs:
    """List each disk's nearest, at u = 0, if it is among theirs too.

    A move then changes the regions of only those disks that the moved disk lists.
    """
    count = frame.exact_pairs.disk.shape[1]  # type: ignore[union-attr]
    near = jax.tree.map(lambda array: array[:, :count], space.pairs)
    own = jnp.arange(len(near.disk), dtype=INDEX)[:, None, None]
    mutual = (take(near.disk, near.disk) == own).any(axis=-1)
    return replace(near, gap=jnp.where(mutual, near.gap, 1e100))


def _surroundings(frame: Frame, pairs: Pairs, u: Vec, disks: Array) -> tuple[Vec, Array]:
    """Return the separations of these disks' blockers, and upper bounds of their gaps."""
    own, other = take(u, disks), take(u, pairs.disk)
    now = pairs.shifted(other - own)
    doubt = ROUNDING * (own.taxicab() + other.taxicab())
    if frame.radii is not None:
        doubt *= frame.largest_radius
    return now.separation, jnp.abs(now.gap) + doubt


def _best_axes(moves: Moves, r: Vec, gap: Array) -> Vec | None:
    """Point each box at the blocker that makes it smallest. A cage can be long and very thin."""
    if isinstance(moves, Cross):
        return None
    length = jnp.sqrt(r.dot(r))
    axes = Vec(jnp.where(length > 0, r.x / length, 1.0), jnp.where(length > 0, r.y / length, 0.0))
    best = lax.map(lambda axis: moves.share(moves.extents(r, gap, axis)), axes).argmin(axis=0)
    return jax.tree.map(lambda array: jnp.take_along_axis(array, best[None], axis=0)[0], axes)


def _pick(weights: Array, target: Array) -> Array:
    """Return the first index at which the running sum exceeds the target."""

    def short(carry: tuple) -> Array:
        return (carry[1] <= target) & (carry[0] < len(weights) - 1)

    def add(carry: tuple) -> tuple:
        index = carry[0] + INDEX(1)
        return index, carry[1] + take(weights, index)

    return lax.while_loop(short, add, (INDEX(0), weights[0]))[0]


def rejected(share: Array, disks: int, draw: Draw) -> tuple[Array, Array]:
    """Draw the geometric number of trials before a candidate, as whole sweeps and a remainder.

    The two are independent. Drawn as one double, a count of 1e30 would have no remainder left.
    """
    rate = -jnp.log1p(-share)
    logs = -jnp.log1p(jnp.stack([-draw(), part_of(jnp.expm1(-disks * rate), draw)]))
    return jnp.floor(logs[0] / (disks * rate)), jnp.minimum(jnp.floor(logs[1] / rate), disks - 1)


def skip(
    moves: Moves, frame: Frame, limits: Limits, space: Lists, stream: Stream
) -> tuple[Lists, Skip]:
    """Go from candidate to candidate until a limit is met. The lists must not be stale."""
    disks, near = len(space.u.x), blockers(frame, space)
    width = 8 * math.ceil(math.sqrt(disks) / 8)  # of the rows in which a disk is looked for
    farthest = ((space.skin - LONGEST_MOVE) / 2) ** 2
    # A move changes the regions of these. The disk stands twice, to fill a vector.
    own = jnp.arange(disks, dtype=INDEX)
    affected = jnp.column_stack([own, near.disk, own])
    around = jax.tree.map(jnp.matrix_transpose, take(near, affected))

    def all_held(these: Array, pairs: Pairs, gap: Array) -> Array:
        return (
            (holding(frame, these, replace(pairs, gap=gap), limits.gap).gap < 0).any(axis=0).all()
        )

    every = jax.tree.map(jnp.transpose, near)
    r, gap = _surroundings(frame, every, space.u, own)
    axes = _best_axes(moves, r, gap)
    extents = moves.extents(r, gap, axes)  # type: ignore[arg-type]

    def renew(carry: tuple) -> tuple:
        u, extents, shares, _, move = carry
        u, these = put(u, move.disk, move.u), take(affected, move.disk)
        r, gap = _surroundings(frame, pairs := take(around, move.disk), u, these)
        new = moves.extents(r, gap, take(axes, these))  # type: ignore[arg-type]

        def store(slot: Array, old: tuple) -> tuple:
            row = lax.dynamic_index_in_dim(new, slot, axis=1, keepdims=False)
            return put(old, take(these, slot), (row, moves.share(row)))

        stored = lax.fori_loop(INDEX(0), INDEX(len(these) - 1), store, (extents, shares))
        pull = move.u - take(space.anchor, move.disk)
        return u, *stored, all_held(these, pairs, gap) & (pull.dot(pull) < farthest), move

    def row_sums(shares: Array) -> Array:
        # Summed afresh: a running sum would not survive shares that change by many decades.
        return shares.reshape(-1, width).sum(axis=1)

    def going(carry: tuple[Skip, Array]) -> Array:
        state, sums = carry
        pays = sums.sum() < disks * limits.share
        return pays & state.safe & ~state.spent & (state.candidates < limits.candidates)

    def candidate(carry: tuple[Skip, Array]) -> tuple[Skip, Array]:
        state, sums = carry
        draw, total = Draw(state.stream), sums.sum()
        sweeps, rest = rejected(total / disks, disks, draw)
        sweeps, rest = state.sweeps + sweeps, state.rest + rest + 1
        in_time = disks * sweeps + rest <= limits.trials
        row = _pick(sums, part_of(total, draw))
        shares = lax.dynamic_slice_in_dim(state.shares, row * width, width)
        i = lesser(row * width + _pick(shares, part_of(take(sums, row), draw)), INDEX(disks - 1))
        shift = moves.move(take(state.extents, i), take(axes, i), draw)  # type: ignore[arg-type]
        move = Move(i, take(state.u, i) + shift)
        is_trial = (jnp.abs(shift.x) <= moves.delta) & (jnp.abs(shift.y) <= moves.delta)
        accepted = in_time & is_trial & replace(space, u=state.u).has_room(frame, i, move.u)
        old = state.u, state.extents, state.shares, state.safe, move
        u, extents, shares, safe, _ = when(accepted, renew, old)
        state = Skip(
            u=u,
            stream=draw.stream,
            axes=None,
            extents=extents,
            shares=shares,
            sweeps=sweeps,
            rest=rest,
            candidates=state.candidates + 1,
            safe=safe,
            spent=~in_time,
        )
        return state, row_sums(shares)

    first = Skip(
        u=space.u,
        stream=stream,
        axes=None,
        extents=extents.T,
        shares=jnp.pad(moves.share(extents), (0, -disks % width)),
        sweeps=jnp.float64(0),
        rest=jnp.float64(0),
        candidates=jnp.int64(0),
        safe=all_held(own, every, gap),
        spent=jnp.bool(False),
    )
    last = lax.while_loop(going, candidate, (first, row_sums(first.shares)))[0]
    return replace(space, u=last.u).after_trials(own), replace(last, axes=axes)
