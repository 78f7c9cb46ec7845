"""The escape time (section 3.2.1 of the paper)."""

import warnings
from collections.abc import Callable
from fractions import Fraction
from typing import Any, Protocol

from precise.chains.arithmetic import Real, positive
from precise.chains.disks import Disks
from precise.chains.event_chain import WATCHED
from precise.errors import Notice

_IDLE_SAMPLES = 2**16  # A step budget alone does not end a run that has no events.

Criterion = Callable[[Disks], bool]


class Chain(Protocol):
    """One that is `timed` also has `clock`, `events`, `advance`, `gridlocked` and `is_trapped`."""

    disks: Disks
    timed: bool
    after_step: Callable[[], None] | None

    def step(self) -> Any: ...


def isolation(gamma: Real) -> Criterion:
    """Return the paper's criterion, d > 2(1 + γ)."""
    distance = 2 * (1 + positive("gamma", gamma))
    return lambda disks: disks.has_isolated_disk(distance)


def escape_time(
    chain: Chain,
    gamma: Real,
    sampling_time: Real | None,
    max_steps: int,
    until: Criterion | None = None,
) -> tuple[str, int]:
    """Run until a sample has d > 2(1 + γ). Return the status and the steps taken in this call.

    The status is "escaped", "budget" or "gridlocked". A chain that is not `timed` ignores
    `sampling_time`, and takes a sample every N steps.
    If `until(disks)` is given, it replaces the paper's criterion.
    """
    escaped = until or isolation(gamma)
    positive("max_steps", max_steps)
    chain.disks.refuse_overlap()
    if not chain.timed:
        return _count_steps(chain, escaped, int(max_steps))
    return _count_events(chain, escaped, positive("the sampling time", sampling_time), max_steps)


def _count_steps(chain: Chain, escaped: Criterion, max_steps: int) -> tuple[str, int]:
    sweep = len(chain.disks)
    for steps in range(1, max_steps + 1):
        chain.step()
        if steps % sweep == 0 and escaped(chain.disks):
            return "escaped", steps
    return "budget", max_steps


def _count_events(
    chain: Any, escaped: Criterion, sampling_time: Fraction, max_steps: int
) -> tuple[str, int]:
    start = sampled_at = chain.events
    idle = 0
    while chain.advance(sampling_time, start + max_steps):
        if escaped(chain.disks):
            return "escaped", chain.events - start
        idle = idle + 1 if chain.events == sampled_at else 0
        sampled_at = chain.events
        if idle == _IDLE_SAMPLES:
            warnings.warn(
                f"a run had no event in {idle} samples and counts as out of budget. "
                "Give a chain time, or a longer sampling time.",
                Notice,
                stacklevel=3,
            )
            break
    steps = chain.events - start
    stuck = chain.gridlocked or (steps == max_steps >= 2 * WATCHED and chain.is_trapped)
    return "gridlocked" if stuck else "budget", steps
