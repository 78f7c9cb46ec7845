"""Pinned runs. If one changes, raise `REVISION`, so that stored sweeps notice, and pin anew."""

import pytest

import bigboro_jax as bb
from bigboro_jax.storage.revision import REVISION

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")


@pytest.mark.parametrize(
    ("algorithm", "options", "times"),
    [
        (bb.MetropolisCross(0.02), {}, [154272, 237696, 128832]),
        (bb.MetropolisSquare(0.02), {}, [125568, 164832, 97536]),
        (bb.MetropolisCross(0.02), {"engine": "rejection-free"}, [192672, 207456, 141888]),
    ],
    ids=["cross", "square", "rejection-free"],
)
def test_metropolis_escapes_when_it_did(algorithm, options, times):
    """Rounding all but never decides a trial, so these hold on any processor."""
    result = bb.escape_times(bb.construct(), algorithm, "1e-4", runs=3, workers=1, **options)
    assert (REVISION, result.times.tolist()) == ("5", times)


@pytest.mark.parametrize(
    ("algorithm", "clock"),
    [
        (bb.Straight(0.001), 0.00683145206),
        (bb.Reflective(), 0.00810093865),
        (bb.Forward(), 0.0189553281),
        (bb.Newtonian(), 0.00931709813),
    ],
    ids=["straight", "reflective", "forward", "newtonian"],
)
def test_event_chains_begin_as_they_did(algorithm, clock):
    """Only the first events are pinned, since chaos magnifies a processor's rounding."""
    result = bb.escape_times(bb.construct(), algorithm, "1e-4", runs=1, max_steps=30, workers=1)
    assert (REVISION, result.clock[0]) == ("5", pytest.approx(clock, rel=1e-6))
