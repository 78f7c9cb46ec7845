"""Measure how much a shared order of disks correlates the escape times of Metropolis runs.

The measure is the variance of a group's mean escape time, over what independent runs would give.
Run `python experiments/benchmarks/lockstep.py`, or add `--full`.
"""

import argparse
import sys
import warnings
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from benchmark import section

import bigboro_jax as bb
from bigboro_jax.functional import configure_xla, escape_batch, escape_problem
from bigboro_jax.numbers.counts import measured
from bigboro_jax.system.tables import GROUP

# A case has the algorithm, ε and the number of groups.
CASES = [
    (bb.MetropolisCross(0.05), "1e-2", 400),
    (bb.MetropolisCross(0.02), "1e-3", 400),
    (bb.MetropolisCross(0.02), "1e-4", 200),
    (bb.MetropolisSquare(0.02), "3e-4", 200),
    (bb.MetropolisCross(0.015), "2e-5", 200),
]


def sharing_at_once(given: Any) -> Any:
    """Change a problem so that its runs share their order from the first trial on."""
    model = given.problem.model
    model = replace(model, dynamics=replace(model.dynamics, shared_from=np.int64(0)))
    return replace(given, problem=replace(given.problem, model=model))


def variance_ratio(problem: Any, seed: int, groups: int) -> tuple[float, str]:
    """Return the median escape time, and the ratio with its error."""
    found = escape_batch(problem, jax.random.split(jax.random.key(seed), groups * GROUP))
    assert found.escaped.all()
    times = np.asarray(found.times, float).reshape(groups, GROUP)
    ratio = GROUP * times.mean(axis=1).var(ddof=1) / times.var(ddof=1)
    return float(np.median(times)), measured(ratio, ratio * np.sqrt(2 / (groups - 1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="use the setting of the manual")
    part = 1 if parser.parse_args().full else 40
    configure_xla()
    packing, rows = bb.construct(), []
    with jax.enable_x64(), warnings.catch_warnings(action="ignore", category=bb.Notice):
        for seed, (algorithm, epsilon, groups) in enumerate(CASES):
            problem = escape_problem(packing, algorithm, epsilon)
            median, ratio = variance_ratio(problem, seed, groups // part)
            at_once = variance_ratio(sharing_at_once(problem), seed, groups // part)[1]
            case = algorithm.name, algorithm.parameters["delta"], epsilon, groups // part
            rows.append([*case, round(median / packing.disks), ratio, at_once])
            print(*rows[-1], file=sys.stderr)
    header = ["Algorithm", "δ", "ε", "Groups", "Median, sweeps", "Ratio", "If shared at once"]
    print(section(f"The variance of the mean of {GROUP} runs, over independent runs", header, rows))


if __name__ == "__main__":
    main()
