"""The precise engine and the cross-check with unequal radii, in rectangular and tilted boxes."""

import sys
from decimal import Decimal
from functools import cache
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.runtime.pool import stop_idle_workers, worker_pool
from precise.decimals import arithmetic

cloudpickle.register_pickle_by_value(sys.modules[__name__])
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
ALGORITHMS = [
    bb.MetropolisCross(0.03),
    bb.MetropolisSquare(0.02),
    bb.MetropolisGlobal(),
    bb.Straight(0.05),
    bb.Reflective(),
    bb.Forward(),
    bb.Newtonian(2, refresh=0.01),
]


@cache
def rectangle():
    path = Path(__file__).parents[1] / "geometry" / "cases" / "thinned_mixture.xyz"
    return bb.refine(bb.read_packing(path), 60)


@cache
def tilted():
    """The same disks, turned by 37° and tripled in size, in a cell that is far from reduced."""
    packing, cos, sin = rectangle(), Decimal("2.4"), Decimal("1.8")
    (width, _zero), (_, height) = packing.box
    with arithmetic():
        cell = (width, height), (-2 * width, -height)
        xy, box = (
            [(cos * x - sin * y, sin * x + cos * y) for x, y in rows]
            for rows in (packing.positions, cell)
        )
        return bb.Packing.from_positions(xy, box, [3 * r for r in packing.radii], digits=55)


@cache
def oblique():
    """Radii from 1 to 3 in a cell whose lattice has no right angle. The disks are not jammed."""
    cell, radii = np.array([[19, 0], [7, 17.5]]), np.resize([1, 3, 1.4, 2], 9)
    sites = np.array([(m, n) for m in range(3) for n in range(3)]) / 3
    return bb.Packing.from_positions(sites @ cell, cell, radii)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ALGORITHMS, ids=lambda algorithm: algorithm.name)
@pytest.mark.parametrize("make", [rectangle, tilted, oblique])
def test_a_whole_run_agrees(make, algorithm):
    result = bb.crosscheck(make(), algorithm, "1e-3", workers=1)
    assert result.agree, str(result)
    assert result.shadowing.after_escape > 20 and result.max_relative_error < 1e-11


@pytest.mark.parametrize(
    ("algorithm", "epsilon", "options"),
    [
        (bb.Forward(), "1e-30", {"steps": 300}),
        slow(bb.Forward(), "1e-30", {}),
        slow(bb.Forward(), "1e-4", {"executor": "lanes"}),
        slow(bb.MetropolisCross(0.03), "1e-3", {"executor": "lanes"}),
        slow(bb.MetropolisCross(0.03), "1e-30", {"engine": "rejection-free", "max_work": 10**5}),
        slow(bb.MetropolisSquare(0.03), "1e-8", {"engine": "rejection-free", "max_work": 10**6}),
        slow(bb.Forward(), "0.01", {"moved": 1, "distribution_runs": 30}),
        slow(
            bb.Forward(),
            "0.01",
            {"until": lambda view: view.gaps.max() > 2, "distribution_runs": 30},
        ),
    ],
)
def test_every_level_agrees(algorithm, epsilon, options):
    result = bb.crosscheck(tilted(), algorithm, epsilon, workers=1, **options)
    assert result.agree, str(result)
    assert result.steps_compared > 300
    if "engine" in options:
        assert result.regions.corners > 1000
    if "distribution_runs" in options:
        assert result.distribution.escaped == 60


def test_the_precise_engine_scales_each_distance_by_the_two_radii():
    """The distances are 1.05 and 1.15 times the sum of the radii, and both are above 2.2."""
    for distance, status in (4.2, "budget"), (4.6, "escaped"):
        pair = bb.Packing.from_positions([[0, 0], [distance, 0]], [[30, 0], [9, 20]], [1, 3])
        options = {"engine": "precise", "runs": 1, "max_steps": 2, "workers": 1}
        assert bb.escape_times(pair, bb.MetropolisCross(1e-3), "1e-3", **options).status == status


def unscaled_criterion():
    from dataclasses import replace

    from bigboro_jax.kernels.neighbours import cells, lists

    def holding(frame, i, pairs, limit, right=lists.holding):
        return right(replace(frame, radii=None), i, pairs, limit)

    lists.holding = cells.holding = holding


@pytest.mark.slow
def test_a_criterion_that_ignores_the_radii_is_caught():
    stop_idle_workers()
    try:
        with worker_pool(1) as pool:
            pool.submit(unscaled_criterion).result()
        result = bb.crosscheck(rectangle(), bb.MetropolisCross(0.03), "1e-2", workers=1)
    finally:
        stop_idle_workers()
    assert "the criterion is not met" in str(result)


@pytest.mark.slow
def test_a_sweep_over_mixtures_resumes_and_is_reported(tmp_path):
    def sweep(runs, folder):
        series = {"algorithm": "forward", "epsilon": ["1e-6", "1e-10", "1e-14"]}
        spec = {"runs": runs, "packing": [rectangle(), tilted()], "series": [series]}
        return bb.run_sweep(spec, tmp_path / folder, workers=1)

    sweep(5, "resumed")
    resumed, whole = sweep(24, "resumed"), sweep(24, "whole")
    assert len({(result.folder / "runs.csv").read_text() for result in (resumed, whole)}) == 1
    alone = bb.escape_times(tilted(), bb.Forward(), "1e-14", runs=24, workers=1)
    assert (whole.points[-1].times == alone.times).all()
    report = bb.report_sweep(resumed.folder)
    first, second = (curve.scaling.logarithmic for curve in report.curves)
    assert abs(first.slope - second.slope) < 4 * np.hypot(first.error, second.error)
    assert "of radii 3 to 4.2" in str(report) and "with tilt" in str(report)
