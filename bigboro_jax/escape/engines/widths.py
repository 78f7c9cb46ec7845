"""Test that the caged kernel gives the same bits for a vector of runs as for a single run.

A run must not depend on its batch. The two widths are compiled separately, and may round
differently, so the wide one is used only where a test shows that they agree.
"""

from dataclasses import replace
from typing import Any

import jax
import numpy as np

from bigboro_jax.kernels import batches
from bigboro_jax.kernels.fast.caged import block_size
from bigboro_jax.kernels.places import NARROW, WIDE
from bigboro_jax.kernels.problem import Problem
from bigboro_jax.kernels.pytrees import double
from bigboro_jax.kernels.state import State

_GAP, _CHAIN_TIME = 1e-4, 1e-3
_EVENTS = 256, 32, 4  # The wide gaps can let disks slip out, and then a shorter test follows.
_agreed: dict[Any, bool] = {}  # for each kernel


def _roughened(problem: Any, runs: Any, events: int) -> tuple[Problem, State]:
    """Widen the gaps, shorten the chains and refresh often, so that all rounding shows."""
    layout, chains = problem.only(WIDE).own, problem.model.dynamics
    rows = layout.rows + np.repeat([0, 0, _GAP], layout.width)
    if "refresh" in chains.keywords:
        chains = replace(chains, keywords=chains.keywords | {"refresh": double(0.5)})
    if not chains.endless:
        chains = replace(chains, chain_time=double(_CHAIN_TIME))
        to_end = np.full(len(runs.steps), _CHAIN_TIME)
        runs = replace(runs, chain=replace(runs.chain, to_end=to_end))
    model, layout = (
        replace(problem.model, dynamics=chains),
        replace(layout, rows=rows, reach=double(np.inf)),
    )
    problem = replace(problem, model=model, kernels=(WIDE, NARROW), tables=(layout, layout))
    # These events are left of a block, and no sample comes within them.
    steps = np.full(len(runs.steps), block_size(problem.disks) - events)
    runs = replace(runs, steps=steps, to_sample=np.full(len(steps), np.inf))
    return problem.within(block_size(problem.disks)), runs


def agree(problem: Problem, runs: State) -> bool:
    """Compare the two widths on a vector of runs that are at their start."""
    for events in _EVENTS:
        rough, start = _roughened(problem, runs, events)
        if (key := (jax.tree.structure(rough), rough.disks)) in _agreed:
            return _agreed[key]
        together, apart = (batches.run_stage(rough.stage(k), start) for k in rough.kernels)
        if np.count_nonzero(np.asarray(apart.steps) > start.steps) >= WIDE.width // 4:
            _agreed[key] = jax.tree.all(jax.tree.map(np.array_equal, together, apart))
            return _agreed[key]
    return False
