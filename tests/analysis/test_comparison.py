"""Comparisons. Most of them get invented runs, which have known laws and cost nothing."""

import csv
import json
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.colors import to_rgb

import bigboro_jax as bb
from bigboro_jax.algorithms import BUILT_IN
from bigboro_jax.analysis import comparison
from bigboro_jax.escape.job import Batch
from bigboro_jax.plots import comparisons
from bigboro_jax.plots.comparisons import plot_comparison
from bigboro_jax.storage.fingerprint import packing_digest
from bigboro_jax.sweep import runner
from bigboro_jax.sweep.frozen import NAMES, frozen_packing
from bigboro_jax.sweep.runner import plan_sweep

CASES = Path(__file__).parents[1] / "geometry" / "cases"
DIGESTS = {
    "kahle": "0ce3ebe843c445b282e8",
    "boro": "fb4feb5e61dbda73d251",
    "mixture": "e1c546144ece199ab6be",
    "tiling": "4176292b92dc19fd1cbc",
}
STEP_SECONDS = {"reflective": 6e-6}  # The others take a quarter of that.


def median(job):
    epsilon, name = float(job.epsilon), job.algorithm.name
    if name == "straight":
        return 10 / job.algorithm.chain_time**2 + job.algorithm.chain_time / epsilon
    if name == "metropolis-global":
        return 1e30
    return {"forward": 1000, "reflective": 800}.get(name, 0) * -np.log(epsilon) or 900


@pytest.fixture
def invented(monkeypatch):
    """The jobs that were asked for. The figure in the folder is left to the test of the command."""
    asked = []

    def run_orders(pool, orders, idle):
        for number, order in enumerate(orders):
            asked.append(job := order.make())
            key = [
                job.settings.seed,
                order.runs[0],
                *str(job.algorithm.name + str(job.epsilon)).encode(),
            ]
            times = median(job) * np.random.default_rng(key).lognormal(0, 0.1, len(order.runs))
            status = np.where(times < job.settings.max_steps, "escaped", "budget")
            times = np.minimum(times, job.settings.max_steps).astype(int)
            seconds = STEP_SECONDS.get(job.algorithm.name, 1.5e-6) * times.sum()
            yield number, order.runs, Batch.of(times, status, 0, {}).timed([seconds, seconds])

    monkeypatch.setattr(runner, "run_orders", run_orders)
    monkeypatch.setattr(comparisons, "plot_comparison", lambda _: None)
    monkeypatch.setattr(comparisons, "save_figure", lambda *_, **__: None)
    return asked


def test_the_named_packings_never_change_and_serve_every_epsilon():
    digests = {name: packing_digest(frozen_packing(name)) for name in NAMES}
    assert digests == DIGESTS
    for name, case in ("mixture", "thinned_mixture.xyz"), ("tiling", "tiling_488.txt"):
        assert frozen_packing(name).xy == pytest.approx(bb.read_packing(CASES / case).xy, abs=1e-12)
    series = {"algorithm": "forward", "epsilon": "1e-300"}
    plan = plan_sweep({"runs": 1, "packing": {"name": NAMES}, "series": [series]})
    assert tuple(result.point.packing.title for result in plan.points) == NAMES


def test_by_default_every_local_algorithm_runs_on_every_named_packing():
    points = comparison._spec(None, None, 0).algorithms
    assert {(p.algorithm, p.packing.name) for p in points} == {
        (name, packing) for name, kind in BUILT_IN.items() if kind.local for packing in NAMES
    }
    assert next(iter(points)).algorithm == "forward"


def test_each_law_is_found_with_its_ratios_and_within_its_budget(invented, tmp_path):
    names = "forward", "reflective", "straight", "newtonian", "metropolis-global"
    found = bb.compare(names, "tiling", tmp_path, budget=20)
    forward, reflective, straight, flat, never = found.rows
    for row, law, value in (
        (forward, "logarithmic", 1000),
        (reflective, "logarithmic", 800),
        (straight, "power", -2 / 3),
        (flat, "constant", 900),
    ):
        assert (row.law, row.stuck) == (law, 0)
        assert abs(row.value - value) < 4 * row.error < 0.2 * abs(value)
    assert (never.law, never.stuck, never.ratio) == ("undecided", 1, None)
    assert {row.epsilon for row in found.rows} == {straight.smallest_epsilon}
    assert abs(reflective.ratio - 0.8) < 4 * reflective.ratio_error
    assert reflective.cpu_ratio == pytest.approx(4 * reflective.ratio, rel=1e-3)

    for curve in found.curves[:4]:
        assert 6 < sum(result.cpu_seconds for result in curve.points) < 24
    assert never.cpu_seconds < 3 * 20
    for result in found.curves[2].points:
        best = (20 * float(result.point.epsilon)) ** (1 / 3)
        assert 1 / 1.7 < result.optimum / best < 1.7
    assert straight.cpu_seconds > 24
    table = [line.split()[1] for line in str(found).splitlines() if line.startswith("| ")]
    assert table[2:] == ["newtonian", "reflective", "forward", "straight", "metropolis-global"]
    with (tmp_path / "leaderboard.csv").open() as file:
        assert float([*csv.DictReader(file)][2]["value"]) == straight.value
    assert "b = $-$0.6" in (tmp_path / "leaderboard.tex").read_text()


def test_a_folder_resumes_and_takes_other_entries_and_a_larger_budget(invented, tmp_path):
    def compare(names, folder="out", budget=6, **more):
        return bb.compare(names, ["tiling"], tmp_path / folder, budget=budget, **more)

    def stop(task, fraction):
        if len(invented) > 12:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runner.Runner, "tick", runner.Runner.announce)
        compare(["forward", "straight"], progress=stop)
    first = compare(["forward", "straight"])
    assert first == compare(["forward", "straight"], "whole")
    invented.clear()
    assert compare(["straight", "forward"]).rows[1].ratio == 1 / first.rows[1].ratio
    assert not invented

    other = compare(["newtonian"])
    assert {job.algorithm.name for job in invented} == {"newtonian"} == {other.rows[0].algorithm}
    assert compare("forward", budget=600).rows[0].error < first.rows[0].error / 2
    kept = bb.load_sweep(tmp_path / "out")
    assert kept.finished and len({result.point.algorithm for result in kept.points}) == 3
    sweep = {"runs": 1, "series": [{"algorithm": "forward", "epsilon": 1e-3}]}
    with pytest.raises(bb.InputError, match="holds a comparison"):
        plan_sweep(sweep, tmp_path / "out")


def test_an_own_entry_must_pass_the_balance_check_once(invented, tmp_path, monkeypatch):
    checked = []

    def check_balance(algorithm, seed, workers):
        checked.append(algorithm)
        return SimpleNamespace(passed=algorithm.parameters["bias"] == 0)

    def compare(*algorithms):
        return bb.compare(["heat-bath", *algorithms], "tiling", tmp_path, budget=0.05)

    monkeypatch.setattr(comparison, "check_balance", check_balance)
    own = bb.EventChain(lambda collision, draw, bias: 1, name="mine", bias=0)
    for _ in range(2):
        rows = compare(own, bb.Newtonian(refresh=0.003)).rows
    assert [(row.algorithm, row.parameters) for row in rows] == [
        ("heat-bath", "delta=0.1"),
        ("mine", "bias=0.0"),
        ("newtonian refresh=0.003", "refresh=0.003"),
    ]
    invented.clear()
    with pytest.raises(bb.InputError, match=r"mine bias=0\.5 fails the balance check"):
        compare(own.changed(bias=0.5))
    with pytest.raises(bb.InputError, match="another version of its function"):
        compare(replace(own, rule=lambda collision, draw, bias: 2))
    assert checked == [own, own.changed(bias=0.5)] and not invented


@pytest.mark.slow
def test_an_asymmetric_proposal_is_not_ranked():
    def skewed(delta, draw):
        return bb.Vec(delta * (2 * draw() - 0.7), delta * (2 * draw() - 1))

    with pytest.raises(bb.InputError, match=r"(?s)fails the balance check.*symmetric"):
        bb.compare(bb.Metropolis(skewed, 0.3), "kahle", workers=1)


def test_a_file_is_followed_as_far_as_its_digits_and_its_name_stays_text(invented, tmp_path):
    name = "=a_b & 5% $x$.xyz"
    (tmp_path / name).write_bytes((CASES / "thinned_mixture.xyz").read_bytes())
    with pytest.warns(bb.Notice, match="stops short of ε = 3e-11.*--precision"):
        found = bb.compare("newtonian", [tmp_path / name, "tiling"], budget=0.6)
    assert (found.rows[0].packing, found.rows[0].smallest_epsilon) == (name, "1e-10")
    assert f",'{name}," in found.csv()
    assert r"=a\_b \& 5\% \$x\$.xyz" in found.latex()
    plot_comparison(found).draw_without_rendering()


def test_the_figure_tells_long_names_apart_and_clips_nothing(invented):
    found = bb.compare(["forward", "newtonian"], ["tiling", "mixture", "kahle"], budget=0.15)
    curves = [c for c in found.curves if c.label == "forward"]
    names = [f"my own collision rule with a long and telling name (v{n})" for n in range(4)]
    own = [
        replace(
            c,
            label=n,
            points=tuple(replace(r, point=replace(r.point, algorithm=n)) for r in c.points),
        )
        for n in names
        for c in curves
    ]
    figure = plot_comparison(
        replace(found, curves=(*found.curves, *own), rows=found.rows + found.rows[:1] * len(own))
    )
    figure.draw_without_rendering()
    (legend,) = figure.legends
    assert [ax.get_title("left").split()[1] for ax in figure.axes] == [
        "tiling,",
        "mixture,",
        "kahle,",
    ]
    boxes = [legend.get_window_extent(), *(ax.get_tightbbox() for ax in figure.axes)]
    assert all(figure.bbox.padded(1).count_contains(box.corners()) == 4 for box in boxes)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    tints = [np.array(to_rgb(handle.get_color())) for handle in legend.legend_handles[:6]]
    assert min(np.linalg.norm(one - other) for one, other in combinations(tints, 2)) > 0.3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"algorithms": []}, "algorithms is empty"),
        ({"algorithms": ["froward"]}, "unknown algorithm"),
        ({"algorithms": [bb.Forward]}, "not an algorithm"),
        ({"algorithms": [bb.Straight(1), bb.Straight(2)]}, "the same once they are tuned"),
        ({"packings": ["mixtrue"]}, "none of the packings kahle"),
        ({"packings": ["lost.xyz"]}, "cannot read"),
        ({"packings": [3]}, "not a packing"),
        ({"budget": 0}, "budget must be positive"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, arguments, words):
    with pytest.raises(bb.InputError, match=words):
        bb.compare(
            **{"algorithms": "forward", "packings": "tiling"} | arguments, out=tmp_path / "o"
        )
    assert not (tmp_path / "o").exists()


def test_the_command_finds_the_law_of_forward_ecmc(bigboro):
    flags = "--algorithm=forward", "--packing=kahle", "--budget=0.3", "--workers=1", "--json"
    (row,) = bigboro("compare", *flags).json["rows"]
    assert (row["algorithm"], row["packing"], row["ratio"]) == ("forward", "kahle", 1)
    assert row["cpu_seconds"] > 0
    # How far the budget goes depends on the machine.
    assert row["law"] == "undecided" or abs(row["value"] - 3389) < 4 * row["error"]
    first = bb.load_sweep("comparison").points[0]
    alone = bb.escape_times(bb.construct(), bb.Forward(), "3e-6", runs=first.runs, workers=1)
    assert first.times.tolist() == alone.times.tolist()
    batch = Path("comparison/journal.txt").read_text().splitlines()[0]
    assert len(json.loads(batch[9:])["times"]) == 32
    suffixes = {path.suffix for path in Path("comparison").glob("leaderboard.*")}
    assert suffixes == {".txt", ".csv", ".tex", ".png", ".pdf"}
    assert json.loads(Path("comparison/sweep.json").read_text())["version"] == 5
