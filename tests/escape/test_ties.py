"""In a symmetric packing a straight chain can hit two disks at once. No kernel may pick one."""

from functools import cache

import pytest
from scipy import stats

import bigboro_jax as bb

ALPHA = 5e-4


@cache
def rattled_runs(core):
    case = bb.construct(core=core), bb.Straight(1), "1e-3"
    return case, bb.escape_times(*case, runs=10_000, seed=1, rattle="1e-6")


@pytest.mark.parametrize(
    ("core", "options", "runs"),
    [
        ("kahle", {"executor": "lanes"}, 5000),
        ("kahle", {"executor": "loop"}, 5000),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("boro", {"executor": "lanes"}, 5000),
                ("boro", {"executor": "loop"}, 5000),
                ("kahle", {"engine": "precise"}, 2000),
                ("boro", {"engine": "precise"}, 500),
            ]
        ),
    ],
    ids=str,
)
def test_escape_times_are_those_of_a_vanishing_rattle(core, options, runs):
    case, rattled = rattled_runs(core)
    plain = bb.escape_times(*case, runs=runs, **options)
    assert stats.ks_2samp(plain.times, rattled.times).pvalue > ALPHA
    assert stats.ttest_ind(plain.times, rattled.times).pvalue > ALPHA
    assert plain.settings["rattle"] == "0"
    if core == "kahle":  # Release 221c897 gave 690 ± 8, and 593 ± 7 with a rattle of 1e-15.
        assert abs(plain.mean - 593) < 3.5 * (plain.mean_error**2 + 7**2) ** 0.5
