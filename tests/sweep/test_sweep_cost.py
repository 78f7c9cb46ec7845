"""What a dry run says of a sweep's cost, and the progress during a search."""

from dataclasses import replace

import pytest
from standard_sweep import SPEC

from bigboro_jax.analysis.cost import Cost, Timing, costs_of
from bigboro_jax.sweep import runner
from bigboro_jax.sweep.runner import plan_sweep, run_sweep

pytestmark = pytest.mark.filterwarnings("ignore:forward chain_time=optimal")
FORWARD, CROSS = {"algorithm": "forward"}, {"algorithm": "metropolis-cross", "delta": 0.01}


def test_a_dry_run_takes_the_cost_from_finished_runs_or_says_how_to_get_it(whole, copy, bigboro):
    (copy.parent / "s.toml").write_text(SPEC.replace("runs = 24", "runs = 2424"))
    assert "Add --estimate" in bigboro("sweep", "s.toml", "--dry-run").out
    assert bigboro("sweep", "s.toml", "--dry-run", "--json").json["cost"]["most_seconds"] is None
    cost = bigboro("sweep", "s.toml", "--dry-run", "--out=out", "--json").json["cost"]
    seconds = 2400 * sum(result.seconds_per_run for result in whole.points)
    assert cost["least_seconds"] == cost["most_seconds"] == pytest.approx(seconds)
    assert "on one core" in bigboro("sweep", "s.toml", "--dry-run", "--out=out").out


def test_test_runs_give_every_point_an_estimate_and_write_nothing(bigboro, tmp_path):
    (tmp_path / "s.toml").write_text(SPEC.replace(', "1e-20", "1e-30"', ""))
    cost = bigboro("sweep", "s.toml", "--estimate", "--out=out", "--workers=1", "--json").json[
        "cost"
    ]
    assert len(cost["points"]) == 3 and all(point["least"] > 0 for point in cost["points"])
    assert [path.name for path in tmp_path.iterdir()] == ["s.toml"]


@pytest.mark.parametrize(
    ("method", "steps", "headroom", "expected"),
    [
        (FORWARD, (1e3, 1e5), 1e6, (2.98e5, 1e9)),  # It may yet become a logarithm.
        (FORWARD, (2e4, 3e4), 1e6, (5e4, 5e4)),
        (FORWARD, (1e3, 1e5), 10, (1e5, 1e5)),  # The budget ends the runs first.
        (CROSS, (1e5, 1e5), 1e10, (1e5, 1e13)),  # The power law has not yet begun.
        (CROSS, (1e3, 1e5), 1e10, (1e9, 1e13)),
        (CROSS | {"delta": {"factor": 0.1, "power": "1/3"}}, (1e3, 1e5), 1e10, (1e9, 1e9)),
    ],
)
def test_a_point_whose_test_runs_were_cut_short_is_extrapolated(method, steps, headroom, expected):
    series = method | {"epsilon": ["1e-4", "1e-6", "1e-10"]}
    plan = plan_sweep({"runs": 100, "series": [series]})
    timed = [Timing(1e-6 * n, n) for n in steps] + [Timing(1e-2, 1e4, headroom)]
    timings = dict(zip((result.point for result in plan.points), timed, strict=True))
    first, _, last = costs_of(plan, timings)
    assert first == Cost(100 * timed[0].seconds, 100 * timed[0].seconds, "test runs")
    assert last.basis == "extrapolation"
    assert (last.least, last.most) == pytest.approx([100 * 1e-6 * n for n in expected])
    (alone,) = costs_of(replace(plan, points=plan.points[2:]), timings)
    assert alone == Cost(1, headroom, "bounds")


def test_progress_moves_during_a_search(tmp_path, monkeypatch):
    monkeypatch.setattr(runner.Runner, "tick", runner.Runner.announce)
    series = {"algorithm": "forward", "epsilon": "1e-6", "chain_time": "optimal"}
    seen = []
    run_sweep(
        {"runs": 2, "search_runs": 3, "series": [series]}, tmp_path, workers=1, progress=seen.append
    )
    counts = [state.search_runs for state in seen if state.searches_left]
    assert counts == sorted(counts) and len(set(counts)) > 5
    assert tuple(seen[-1]) == (2, 2, 0, 0)
