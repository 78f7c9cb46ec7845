"""How long work took, by the wall clock and in processor time."""

import time

import numpy as np


def clocks() -> np.ndarray:
    """Read the wall clock and this process's processor time, in seconds."""
    return np.array([time.perf_counter(), time.process_time()])


def covered(intervals: list[tuple[float, float]]) -> float:
    """Return the length of the union of the intervals."""
    total, reached = 0.0, float("-inf")
    for begin, end in sorted(intervals):
        total += max(0.0, end - max(begin, reached))
        reached = max(reached, end)
    return total
