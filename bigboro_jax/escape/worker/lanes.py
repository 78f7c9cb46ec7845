"""The accelerator's executor: runs side by side under vmap, on every local device.

Between rounds a lane whose run has ended is given the next run, so a slow one holds up no other.
"""

import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels import escape
from bigboro_jax.kernels.arrays import choose
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.state import Space

BURST = 16  # steps between looks at samples and chain ends
ROUND = 64  # bursts between refills and new neighbour lists
MOST_LANES = {"cpu": 16, "other": 4096}
LANE_MEMORY = 2**28  # bytes for all the lanes of a device


def lane_round(
    model: Model, goal: escape.Goal, space: Space, run: escape.Run, key: Array, new: Array
) -> escape.Run:
    """One round of one lane, which first starts the run of `key` if `new`."""

    def proceed(model: Model, run: escape.Run) -> escape.Run:
        running = run.status == escape.RUNNING
        # No budget stills an ended run, without the cost of selecting among whole states.
        after = escape.proceed(model, replace(goal, budget=goal.budget * running), run)
        steps, status = choose(
            running, (after.state.steps, after.status), (run.state.steps, run.status)
        )
        return replace(after, state=replace(after.state, steps=steps), status=status)

    model = replace(model, burst=BURST)
    run = proceed(model, choose(new, escape.start(model, space, key), run))
    waiting = replace(model, refreshes=False)
    run = lax.fori_loop(1, ROUND, lambda _, run: proceed(waiting, run), run)
    return replace(run, status=escape.outcome(run))


play_round = jax.jit(jax.vmap(lane_round, (None, None, None, 0, 0, 0)), donate_argnums=3)


def idle_lanes(model: Model, space: Space, lanes: int) -> escape.Run:
    shapes = jax.eval_shape(escape.start, model, space, jnp.zeros(2, jnp.uint64))
    return jax.tree.map(lambda leaf: np.zeros((lanes, *leaf.shape), leaf.dtype), shapes)


class Lanes:
    name = "lanes"

    def __init__(self, model: Model, goal: escape.Goal, space: Space) -> None:
        self.devices = jax.local_devices()
        space = jax.jit(type(space).refreshed)(space, model.frame)
        size = sum(leaf.nbytes for leaf in jax.tree.leaves(space))
        most = MOST_LANES["cpu" if self.devices[0].platform == "cpu" else "other"]
        # Fixed whatever the number of runs, since the shape decides how XLA rounds.
        self.width = max(1, min(most, LANE_MEMORY // size))
        self.lanes = self.width * len(self.devices)
        self.blank = idle_lanes(model, space, self.width)
        self.settings = [jax.device_put((model, goal, space), device) for device in self.devices]
        self(np.zeros((0, 2), np.uint64))  # compiles

    def __call__(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        status, steps = np.zeros(len(keys), np.int32), np.zeros(len(keys), np.int64)
        waiting, lock = iter(range(len(keys))), threading.Lock()
        padded = np.vstack([keys, np.ones((1, 2), np.uint64)])

        def serve(device: jax.Device, setting: tuple) -> None:
            runs, held = jax.device_put(self.blank, device), np.full(self.width, -1)
            play = partial(play_round, *setting)
            while True:
                free = held < 0
                with lock:
                    held[free] = [next(waiting, -1) for _ in range(free.sum())]
                runs = play(runs, padded[held], free & (held >= 0))
                ended = (held >= 0) & (np.array(runs.status) != escape.RUNNING)
                status[held[ended]] = np.array(runs.status)[ended]
                steps[held[ended]] = np.array(runs.state.steps)[ended]
                if (held < 0).all():
                    return
                held[ended] = -1

        with ThreadPoolExecutor(len(self.devices)) as threads:
            list(threads.map(serve, self.devices, self.settings))
        return status, steps
