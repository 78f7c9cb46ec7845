"""In a symmetric packing a straight chain can hit two disks at once. No kernel may pick one."""

import pytest
from scipy import stats

import bigboro_jax as bb

ALPHA = 5e-4


@pytest.mark.parametrize("core", ["kahle", "boro"])
@pytest.mark.parametrize(
    ("options", "runs"),
    [
        ({"executor": "lanes"}, 5000),
        ({"executor": "loop"}, 5000),
        pytest.param({"engine": "precise"}, 2500, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_escape_times_are_those_of_a_vanishing_rattle(core, options, runs):
    case = bb.construct(core=core), bb.Straight(1), "1e-3"
    rattled = bb.escape_times(*case, runs=20_000, seed=1, rattle="1e-6")
    plain = bb.escape_times(*case, runs=runs, **options)
    assert stats.ks_2samp(plain.times, rattled.times).pvalue > ALPHA
    assert stats.ttest_ind(plain.times, rattled.times).pvalue > ALPHA
    assert plain.settings["rattle"] == "0"
    if core == "kahle":  # Release 221c897 gave 690 ± 8, and 593 ± 7 with a rattle of 1e-15.
        assert abs(plain.mean - 593) < 3.5 * (plain.mean_error**2 + 7**2) ** 0.5
