"""The fast run of go-hard-disks: d at regular Monte Carlo times."""

import numpy as np

from bigboro_jax.equilibrium.job import SamplingJob
from bigboro_jax.equilibrium.worker.live_chain import LiveChain
from bigboro_jax.equilibrium.worker.observables import observe
from bigboro_jax.equilibrium.worker.segment import closest_distance
from bigboro_jax.kernels import escape
from bigboro_jax.model import streams


def distance_series(job: SamplingJob, samples: int, rattle: float) -> tuple[np.ndarray, ...]:
    """d and the events so far at each sample, and the last u."""
    key = streams.keys(job.seed, [0])[0]
    live = LiveChain(job.system, job.algorithm, job.sampling, key, rattle)
    distances: list[float] = []
    events: list[int] = []
    stuck, window_end = False, escape.WINDOW
    while len(events) < samples and live.steps < job.steps and not stuck:
        if live.advance(min(window_end, job.steps)):
            distances.append(observe(live.positions(), job.system.length).distance)
            events.append(live.steps)
        elif live.steps == window_end:
            stuck = live.close_window()
            window_end += escape.WINDOW
    closest_distance(job.system, live, u := live.snapshot()["u"])
    return np.array(distances), np.array(events, np.int64), u
