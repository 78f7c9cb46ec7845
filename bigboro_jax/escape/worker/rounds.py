"""The tight phase on accelerators: thousands of lanes, refilled between rounds of known length.

A run leaves the device when its tight phase ends, or when it has taken several times as long as
its job's first runs. Those are made again in every load, so that this depends on no other run.
"""

import pickle
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax import streams
from bigboro_jax.escape.loads import PILOTS, Begun, Load, Piece, stand_in_lanes
from bigboro_jax.escape.worker.setting import course_of
from bigboro_jax.kernels import tight
from bigboro_jax.kernels.arrays import choose
from bigboro_jax.kernels.tight import Course, Lane
from precise import InputError

ROUND = 4096  # steps between looks by the host
PATIENCE = 4  # times the pilots' median
PARCEL = 128  # runs that one CPU task finishes


def accelerators() -> list[jax.Device]:
    try:
        found = jax.local_devices()
    except (RuntimeError, AssertionError) as error:
        raise InputError(f"JAX cannot open its device ({error}).") from None
    if found[0].platform == "cpu":
        return found if stand_in_lanes() else []
    try:
        resolved = float(jnp.float64(1) + 1e-15) > 1
    except (RuntimeError, TypeError):
        resolved = False
    if not resolved or found[0].platform.lower() in ("tpu", "metal"):
        raise InputError(
            f"the device {found[0].device_kind} has no float64, which the kernels need."
        )
    return found


def _started(course: Course, owners: Array, keys: Array) -> Lane:
    start = partial(tight.start, disks=course.layout.disks)
    return jax.vmap(start)(model=course.of_lanes(owners).model, key=keys)


@partial(jax.jit, donate_argnums=1)
def _refilled(course: Course, lanes: Lane, owners: Array, keys: Array, new: Array) -> Lane:
    return jax.vmap(choose)(new, _started(course, owners, keys), lanes)


@partial(jax.jit, donate_argnums=1)
def play_round(course: Course, lanes: Lane, owners: Array) -> Lane:
    """`course` has a lane for each job, and `owners` gives each lane's job."""
    course, size = course.of_lanes(owners), tight.block_size(course.layout.disks)
    return lax.fori_loop(0, ROUND // size, lambda _, lanes: tight.block(course, lanes, size), lanes)


def blank(course: Course, count: int) -> Lane:
    shapes = jax.eval_shape(_started, course, np.zeros(1, int), np.zeros((1, 2), np.uint64))
    return jax.tree.map(lambda leaf: np.zeros((count, *leaf.shape[1:]), leaf.dtype), shapes)


def stacked(load: Load) -> Course:
    """With as many jobs as a load can have, since the shapes decide how XLA rounds."""
    course = course_of(jobs := load.jobs, on_cpu=False)

    def padded(table: Any) -> Any:
        return np.resize(table, (len(table) // len(jobs) * load.shape.jobs, table.shape[1]))

    tables = {
        name: padded(getattr(course.layout, name)) for name in ("candidates", "rows", "pairs")
    }
    course = replace(course, layout=replace(course.layout, **tables))
    return course.of_lanes(np.arange(load.shape.jobs) % len(jobs))


def _caps(steps: np.ndarray, left: np.ndarray) -> np.ndarray:
    """For each job, from its pilots. It is known before any of the job's runs can reach it."""
    lengths = np.where(left, steps, np.inf).reshape(-1, PILOTS)
    return PATIENCE * (np.median(lengths, axis=1) + ROUND)


def _play(device: jax.Device, load: Load) -> tuple[Lane, float]:
    """The load's runs as the device leaves them, and the seconds that it stepped."""
    width, slots = load.shape.lanes, {id(job): slot for slot, job in enumerate(load.jobs)}
    queue = [Piece(job, range(PILOTS)) for job in load.jobs] + load.pieces
    keys = np.vstack([streams.keys(piece.job.seed, piece.runs) for piece in queue])
    owners = np.concatenate([np.full(len(piece.runs), slots[id(piece.job)]) for piece in queue])
    course, pilots = stacked(load), PILOTS * len(slots)
    parked, left = blank(course, len(keys)), np.zeros(len(keys), bool)
    course, lanes = jax.device_put((course, blank(course, width)), device)
    held, busy, taken = np.zeros(width, int), np.zeros(width, bool), 0
    _refilled.lower(course, lanes, owners[held], keys[held], busy).compile()
    play_round.lower(course, lanes, owners[held]).compile()
    began = time.perf_counter()
    while not left[pilots:].all():
        if len(free := np.flatnonzero(~busy)[: len(keys) - taken]):
            held[free], taken = taken + np.arange(len(free)), taken + len(free)
            new = np.isin(np.arange(width), free)
            lanes, busy = _refilled(course, lanes, owners[held], keys[held], new), busy | new
        lanes = play_round(course, lanes, owners[held])
        caps = _caps(parked.steps[:pilots], left[:pilots])[owners[held]]  # type: ignore[arg-type]
        leaving = busy & (~np.array(lanes.tight) | (np.array(lanes.steps) >= caps))
        if leaving.any():
            for home, lane in zip(jax.tree.leaves(parked), jax.tree.leaves(lanes), strict=True):
                home[held[leaving]] = np.array(lane)[leaving]
            left[held[leaving]], busy = True, busy & ~leaving
    return jax.tree.map(lambda array: array[pilots:], parked), time.perf_counter() - began


def _parcels(device: jax.Device, load: Load) -> list[list[Begun]]:
    (lanes, seconds), first = _play(device, load), 0
    parcels: list[list[Begun]] = []
    for piece in load.pieces:
        parcels.append([])
        for at in range(0, len(piece.runs), PARCEL):
            runs = piece.runs[at : at + PARCEL]
            part = jax.tree.map(itemgetter(slice(first, first + len(runs))), lanes)
            parcels[-1].append(Begun(runs, pickle.dumps(part), device.device_kind, seconds))
            first, seconds = first + len(runs), 0.0
    return parcels


def play(loads: Sequence[Load]) -> list[list[list[Begun]]]:
    """For each piece of each load, its runs in parcels. Each device takes one load at a time."""
    devices = accelerators() or jax.local_devices()

    def serve(number: int) -> list[list[list[Begun]]]:
        return [_parcels(devices[number], load) for load in loads[number :: len(devices)]]

    with ThreadPoolExecutor(len(devices)) as threads:
        done = list(threads.map(serve, range(len(devices))))
    return [done[n % len(devices)][n // len(devices)] for n in range(len(loads))]
