"""Parameters that follow ε, users' own parameters, and searches for any parameter."""

import csv
import math

import jax.numpy as jnp
import numpy as np
import pytest
from invented_sweep import invented

import bigboro_jax as bb
from bigboro_jax.escape.job import Batch
from bigboro_jax.plots.sweeps import plot_report
from bigboro_jax.sweep import runner
from bigboro_jax.sweep.runner import plan_sweep

SCALED = """runs = 6
[[series]]
algorithm = "straight"
epsilon = ["1e-3", "1e-6"]
chain_time = { factor = 3, power = "1/3" }
"""


def tilted(collision, draw, width, time):
    sine = width * (2 * draw() - 1) + time
    normal = collision.normal
    return jnp.sqrt(1 - sine**2) * normal + sine * bb.Vec(-normal.y, normal.x)


OWN = bb.EventChain(tilted, name="tilted", width=0.8, time=0)


@pytest.fixture
def asked(monkeypatch):
    """The algorithms of the runs, whose invented times are least at the value 0.01."""
    algorithms = []

    def run_orders(pool, orders, idle):
        for number, order in enumerate(orders):
            algorithms.append((job := order.make()).algorithm)
            values = job.algorithm.parameters
            x = values.get("width") or values.get("refresh") or values["chain_time"]
            steps, limit = round(1000 * (x / 0.01 + 0.01 / x)), job.settings.max_steps
            status = np.full(len(order.runs), "escaped" if steps <= limit else "budget")
            yield (
                number,
                order.runs,
                Batch.of(np.full(len(status), min(steps, limit)), status, 1, {}),
            )

    monkeypatch.setattr(runner, "run_orders", run_orders)
    return algorithms


def sweep(folder, **series):
    return bb.run_sweep({"runs": 6, "series": [{"epsilon": "1e-6"} | series]}, folder)


def test_a_parameter_follows_epsilon_on_one_curve(asked, tmp_path, bigboro):
    (tmp_path / "s.toml").write_text(SCALED)
    assert bigboro("sweep", "s.toml", "--out=out").status == 0
    assert set(asked) == {bb.Straight(0.3), bb.Straight(0.03)}
    report = bb.report_sweep("out")
    (curve,) = report.curves
    assert (curve.label, len(curve.fitted)) == ("straight chain_time=3·ε^(1/3)", 2)
    assert set(report.result.table["parameter"]) == {0.3, 0.03}
    assert bigboro("report", "out", "--json", "--no-plot").json["points"][0]["parameter"] == 0.3
    for same in '3.0, power = "2/6"', f"3, power = {1 / 3}":
        (tmp_path / "s.toml").write_text(SCALED.replace('3, power = "1/3"', same))
        assert plan_sweep("s.toml", "out").finished
    (tmp_path / "s.toml").write_text(SCALED.replace('"1/3"', "0.5"))
    with pytest.raises(bb.InputError, match=r"made with chain_time = 3·ε\^\(1/3\)"):
        plan_sweep("s.toml", "out")


@pytest.mark.parametrize(
    ("series", "words"),
    [
        ({"chain_time": {"factor": 3}}, "has the keys"),
        ({"chain_time": {"power": 1, "offset": 1}}, "has the keys"),
        ({"chain_time": {"power": "1/0"}}, "the power of chain_time"),
        ({"chain_time": {"power": "a third"}}, "the power of chain_time"),
        ({"chain_time": {"power": 1e300}}, "the power of chain_time"),
        ({"chain_time": {"power": 1, "factor": -1}}, "must be positive"),
        ({"chain_time": {"power": 2}, "epsilon": "1e-200"}, "outside the range of doubles"),
        ({"chain_time": {"power": 0.5}, "epsilon": -1}, "between 0 and 1"),
        ({"refresh": {"power": -1}}, "probability"),
        ({"refresh": {"optimal_up_to": 2}}, "probability"),
        ({"refresh": "optimal", "chain_time": "optimal"}, "one parameter"),
        ({"delta": "optimal"}, "does not take delta"),
        ({"algorithm": OWN, "widht": 1}, "Did you mean 'width'"),
        ({"algorithm": [OWN, "forward"], "width": 1}, "forward does not take width"),
        ({"algorithm": OWN, "time": "optimal"}, "needs a largest value"),
    ],
)
def test_a_bad_parameter_is_refused(series, words):
    with pytest.raises(bb.InputError, match=words):
        plan_sweep({"runs": 1, "series": [{"algorithm": "newtonian", "epsilon": 1e-6} | series]})


def test_own_parameters_are_listed_stored_and_drawn(asked, tmp_path):
    sweep(tmp_path, algorithm=OWN, width=[0.1, 0.2])
    asked.clear()
    sweep(tmp_path, algorithm=OWN.changed(width=0.5), width=[0.1, 0.2, 0.4])
    assert set(asked) == {OWN.changed(width=0.4)}
    result = bb.load_sweep(tmp_path)
    assert result.points[0].point.label == "tilted time=0.0 width=0.1"
    with (tmp_path / "runs.csv").open() as file:
        last = [*csv.DictReader(file)][-1]
    assert (last["width"], last["parameter_time"], last["time"]) == ("0.4", "0.0", "40025")
    (ax,) = plot_report(bb.report_sweep(result)).axes
    assert (ax.get_xlabel(), list(ax.containers[0][0].get_xdata())) == ("width", [0.1, 0.2, 0.4])


@pytest.mark.parametrize(
    ("algorithm", "name", "given", "largest"),
    [
        (OWN, "width", "optimal", 0.8),
        (OWN.changed(width=0.001), "width", {"optimal_up_to": 0.3}, 0.3),
        (bb.Newtonian(chain_time=5), "refresh", "optimal", 1),
    ],
)
def test_any_parameter_is_searched_up_to_its_limit(
    asked, tmp_path, algorithm, name, given, largest
):
    sweep(tmp_path, algorithm=algorithm, **{name: given})
    (result,) = bb.load_sweep(tmp_path).points
    assert max(each.parameters[name] for each in asked) == largest
    assert abs(math.log(result.optimum / 0.01)) < math.log(2) / 4
    assert asked[-1] == algorithm.changed(**{name: result.optimum})
    assert result.parameters == asked[-1].parameters


@pytest.mark.slow
def test_a_listed_parameter_reaches_the_runs(tmp_path):
    for result in sweep(tmp_path, algorithm=OWN, width=[0.5, 1]).points:
        own = OWN.changed(**result.parameters)
        alone = bb.escape_times(bb.construct(), own, "1e-6", runs=6)
        assert result.times.tolist() == alone.times.tolist()


def test_a_report_says_why_it_fits_nothing():
    apart = [{"algorithm": "straight", "epsilon": 10.0**-n, "chain_time": 1 / n} for n in (3, 4)]
    report = bb.report_sweep(invented(lambda n, _: 100 * n, {}, *apart))
    assert "No law was fitted: only one ε" in str(report) and "factor = 3" in str(report)
    series = {"algorithm": "forward", "epsilon": [1e-3, 1e-4]}
    report = bb.report_sweep(invented(lambda n, _: 100 * n, {}, series, runs=5))
    assert report.record()["unfitted"] == [
        {"label": "forward", "reason": "fewer than 6 runs a point"}
    ]
    assert "No law" not in str(bb.report_sweep(invented(lambda n, _: 100 * n, {}, series)))
