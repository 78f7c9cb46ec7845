"""Check that the regions of a rejection-free run hold every move that the precise engine accepts.

A disk's acceptable moves are the cross or the square less some circles. That set reaches furthest,
in any direction, at one of its corners. So a convex region that holds the corners holds it all.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product
from typing import Any

import jax
import numpy as np

from bigboro_jax.escape.engines.rejection_free import CANDIDATES, Engine, Walk
from bigboro_jax.escape.job import EscapeJob, Reference
from bigboro_jax.kernels.physics.vectors import pack
from bigboro_jax.numbers import counts, streams
from bigboro_jax.validation.findings import Regions, tolerance
from bigboro_jax.validation.worker.stepped_run import precise_disks
from precise.chains import Disks

STATES, DISKS = 12, 128  # At most so many states are checked, and so many disks in each.
SHARE = 0.25  # With this share of candidates, skipping is checked well beyond where it pays.
Move = tuple[Any, Any]
Circle = tuple[Any, Any, Any]  # the centre's x and y, and the squared radius


def _corners(near: list[Circle], delta: Any, cross: bool, sqrt: Any) -> Iterator[Move]:
    """Yield the points at which any two of the circles and the edges of the move set meet."""
    for level in (0,) if cross else (-delta, delta):
        for end in -delta, delta:
            yield from ((end, level), (level, end))
        for (x, y, square), sign in product(near, (-1, 1)):
            if (rest := square - (y - level) ** 2) > 0:
                yield x + sign * sqrt(rest), level
            if (rest := square - (x - level) ** 2) > 0:
                yield level, y + sign * sqrt(rest)
    for (x, y, square), (a, b, other) in () if cross else combinations(near, 2):
        dx, dy = a - x, b - y
        along = (1 + (square - other) / (apart := dx * dx + dy * dy)) / 2
        if (rest := square / apart - along * along) > 0:
            for height in sqrt(rest), -sqrt(rest):
                yield x + along * dx - height * dy, y + along * dy + height * dx


def acceptable_corners(disks: Disks, disk: int, delta: float, cross: bool, inset: float) -> list:
    """Find the corners of the moves that leave gaps of `inset` and that the engine accepts."""
    cells, numbers = disks.cells, disks.arithmetic
    with numbers.scope():
        found = cells.around(cells.rough[disk], cells.rough_diameter + 2 * delta, disk)
        (x, y), room = cells.positions[disk], numbers.from_float(inset)
        near = [
            (*cells.separation(disk, *other), cells.pair_contact2(disk, other[0]) + room)
            for other in found
        ]
        return [
            (float(dx), float(dy))
            for dx, dy in _corners(near, numbers.from_float(delta), cross, numbers.sqrt)
            if max(abs(dx), abs(dy)) <= delta
            and all(
                cells.distance2(cells.wrap(x + dx, y + dy), other)
                >= cells.pair_contact2(disk, other)
                for other, *_ in found
            )
        ]


def _audit(job: EscapeJob, start: Reference, state: Any, found: Regions) -> str | None:
    u, cross = pack(state.u), state.axes is None
    disks = precise_disks(start, u, more_bits=64)
    scale = max(float(job.epsilon), np.abs(u).max())
    # Pairs that were far apart, and meet only after long moves, are rounded at the box's size.
    rounding = tolerance(start) * (scale if scale > 0.1 else float(job.epsilon))
    inset = rounding + 4 * float(start.packing.tolerance)
    if (gap := float(disks.smallest_gap())) < -inset - 4 * tolerance(start) * scale:
        return f"two disks overlap by {-gap / 4:.3g}"
    delta = job.algorithm.parameters["delta"]
    for disk in np.random.default_rng(found.states).permutation(len(u))[:DISKS].tolist():
        x, y = (1.0, 0.0) if cross else (state.axes.x[disk], state.axes.y[disk])
        for dx, dy in acceptable_corners(disks, disk, delta, cross, inset):
            found.corners += 1
            along, across = dx * x + dy * y, dy * x - dx * y
            beyond = np.array([-along, along, -across, across]) - state.extents[disk]
            if not beyond.max() <= 1e-15 * math.hypot(dx, dy):
                return f"disk {disk} can move by ({dx:.6g}, {dy:.6g}), which is outside its region"
    return None


def regions(job: EscapeJob, start: Reference) -> Regions:
    """Audit states of run 0, up to its escape or to its limit on computed trials."""
    whole_run = job.changed(max_steps=counts.MOST_TRIALS)
    walk = Walk(Engine(whole_run, SHARE), streams.keys(job.settings.seed, [0])[0])
    found, states, calls, every = Regions(), [], 0, 1
    while not walk.ended:
        # The regions are those that the kernel has kept up to date, move by move.
        state = jax.device_get(walk.skip(8**calls - 1 if calls < 5 else CANDIDATES))
        found.candidates += int(state.candidates)
        if calls % every == 0:
            states.append((walk.trials, state))
        if len(states) > STATES:
            states, every = states[::2], 2 * every
        if calls and not state.candidates:
            walk.try_plainly(2**15)
        calls += 1
    found.trials = float(walk.trials)
    for trials, state in states:
        if fault := _audit(job, start, state, found):
            return replace(found, fault=f"after {trials:.3g} trials: {fault}")
        found.states += 1
    return found
