"""Sweeps whose times follow a given law, without any run."""

from dataclasses import replace

import numpy as np

from bigboro_jax.sweep.runner import plan_sweep


def invented(median, packing, *series, runs=30):
    """A sweep whose runs scatter by 2 % about `median(decades of ε, point)`."""
    plan = plan_sweep({"runs": runs, "packing": packing, "series": list(series)})
    generator, points = np.random.default_rng(0), []
    for item in plan.points:
        middle = median(-item.point.log_epsilon / np.log(10), item.point)
        times = np.round(middle * generator.normal(1, 0.02, runs)).astype(int)
        ends = {"disks": np.zeros(runs, int), "clock": np.ones(runs)}
        points.append(replace(item, times=times, status=np.full(runs, "escaped"), **ends))
    return replace(plan, points=tuple(points))
