"""Test whether an algorithm leaves exact samples of a few hard disks exact, as balance demands.

The runs are independent, so the test needs neither a reference value nor a mixing time.
"""

from typing import Any

import numpy as np

from bigboro_jax import algorithms
from bigboro_jax.escape.symmetry import asymmetry, needs_symmetry
from bigboro_jax.numbers import parse
from bigboro_jax.runtime.pool import first_done, worker_pool
from bigboro_jax.validation.balance_findings import BalanceResult, Comparison

CHUNK = 5000  # runs of a task
THRESHOLD = 4.5  # standard errors, which a correct algorithm passes once in 10,000 checks
MOST_STUCK = 1e-3  # of the runs. More that never reach their end could bias the comparison.


def _chunk(*arguments: Any) -> Any:
    from bigboro_jax.validation.worker.exact_samples import chunk

    return chunk(*arguments)


def check_balance(
    algorithm: algorithms.Algorithm,
    seed: int = 0,
    *,
    runs: int = 100_000,
    workers: int | None = None,
) -> BalanceResult:
    """Test an algorithm against exact samples, in about half a minute.

    Each run starts from an exact sample of a few disks, and lasts a fixed number of steps or a
    fixed Monte Carlo time. Statistics of the pairs must then be as before. A user's Metropolis
    proposal is also tested for symmetry. A pass shows neither that the chain is ergodic, nor that
    it has no bias below the printed errors.
    """
    algorithm, seed = algorithms.checked(algorithm), parse.seed(seed)
    runs = parse.count("runs", runs, 1000, 10**8)
    faults = [fault] if (fault := asymmetry(algorithm)) else []
    symmetric = not faults if needs_symmetry(algorithm) else None
    with worker_pool(workers) as pool:
        parts = (range(first, min(first + CHUNK, runs)) for first in range(0, runs, CHUNK))
        futures = [pool.submit(_chunk, algorithm, seed, part) for part in parts]
        chunks = [first_done([future]).result() for future in futures]
    comparisons = []
    for name in chunks[0].sums:
        before, after, squares = np.sum([chunk.sums[name] for chunk in chunks], axis=0) / runs
        error = np.sqrt(max(squares - (after - before) ** 2, 0) / (runs - 1))
        comparisons.append(Comparison(name, float(before), float(after), float(error)))
    if (worst := max(comparisons, key=lambda found: found.deviation)).deviation > THRESHOLD:
        faults.append(
            f"it does not keep hard disks uniform: the mean of “{worst.statistic}” changes by "
            f"{worst.deviation:.0f} standard errors."
        )
    if (stuck := sum(chunk.stuck for chunk in chunks)) > MOST_STUCK * runs:
        faults.append(f"{stuck} runs gridlocked or stalled, and so never reached their end.")
    if not (moved := float(np.sqrt(sum(chunk.moved for chunk in chunks) / runs))):
        faults.append("it moved no disk against another, so there is nothing to compare.")
    return BalanceResult(
        not faults, algorithm.name, runs, moved, tuple(comparisons), tuple(faults), symmetric
    )
