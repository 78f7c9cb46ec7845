"""`moved` and `until` in sweeps."""

import sys
from decimal import Decimal

import cloudpickle
import jax.numpy as jnp
import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.sweep.runner import plan_sweep
from precise.units import magnified

cloudpickle.register_pickle_by_value(sys.modules[__name__])
FORWARD = {"algorithm": "forward", "epsilon": "1e-6"}
FILE = 'runs = 4\n{}\n[[series]]\nalgorithm = "forward"\nepsilon = "1e-6"\n{}\n'


def beyond(distance):
    def far(view):
        return jnp.abs(view.displacements).max() > distance

    return far


def alone(**criterion):
    result = bb.escape_times(bb.construct(), bb.Forward(), "1e-6", runs=4, workers=1, **criterion)
    return result.times.tolist()


def test_moved_is_part_of_a_point(bigboro, tmp_path):
    def sweep(top, series="", *flags):
        (tmp_path / "s.toml").write_text(FILE.format(top, series))
        return bigboro("sweep", "s.toml", "--out=out", "--workers=1", "--json", *flags)

    assert sweep("", "", "--moved=0.5").status == 0
    assert "made with moved = 0.5, where this spec has none" in sweep("").err
    assert "where this spec has 3.0" in sweep("moved = 3").err
    assert "Give it once" in sweep("moved = 3", "", "--moved=0.5").err
    points = sweep("moved = 9", "moved = [0.5, 30]").json["points"]
    assert [point["moved"] for point in points] == [0.5, 30]
    short, long = (item.times.tolist() for item in bb.load_sweep("out").points)
    assert short == alone(moved=0.5) != long == alone(moved=30)
    assert "forward moved=30.0" in bigboro("report", "out", "--no-plot").out
    rows = np.genfromtxt(tmp_path / "out" / "runs.csv", delimiter=",", names=True)
    for table in rows, bb.load_sweep("out").table:
        assert table["moved"].tolist() == [0.5] * 4 + [30] * 4 and np.isnan(table["gamma"]).all()


def test_a_function_is_known_by_its_code_and_constants(tmp_path, computed):
    def sweep(until, **series):
        spec = {"runs": 4, "series": [FORWARD | series]}
        return bb.run_sweep(spec, tmp_path, workers=1, until=until)

    assert sweep(beyond(0.5)).points[0].times.tolist() == alone(until=beyond(0.5)) != alone()
    renamed = beyond(0.5)
    renamed.__name__ = "renamed"
    assert bb.run_sweep({"runs": 4, "series": [FORWARD | {"until": renamed}]}, tmp_path).finished
    assert len(computed) == 4
    assert bb.load_sweep(tmp_path).points[0].point.label == "forward until=renamed"
    for other in beyond(0.6), None:
        with pytest.raises(bb.InputError, match="another escape criterion"):
            sweep(other)


@pytest.mark.filterwarnings("ignore::precise.Notice")
def test_until_sees_the_units_of_the_packing_that_was_given(tmp_path):
    series = {"algorithm": "forward", "epsilon": "0.01", "max_steps": 50}
    series["until"] = lambda view: view.radii[0] > 7
    packing = magnified(bb.construct(), Decimal(8))
    spec = {"runs": 2, "engine": "precise", "packing": packing, "series": [series]}
    table = bb.run_sweep(spec, tmp_path, workers=1).table
    assert table[["status", "until"]].tolist() == [("escaped", "function")] * 2


def test_each_series_may_have_its_own_criterion():
    series = [FORWARD, FORWARD | {"gamma": 0.1}, FORWARD | {"until": [beyond(0.5), beyond(1)]}]
    points = plan_sweep({"runs": 1, "moved": 2, "series": series}).points
    labels = [item.point.label for item in points]
    assert labels[:3] == ["forward moved=2.0", "forward", "forward until=far"]
    assert len(set(labels)) == len({item.key for item in points}) == 4


@pytest.mark.parametrize(
    ("series", "words"),
    [
        ({"moved": 0}, "must be positive"),
        ({"moved": 1, "gamma": 0.2}, "gamma belongs"),
        ({"moved": 1, "until": beyond(1)}, "Give one"),
        ({"until": "far"}, "only be given in Python"),
        ({"until": 3}, "must be a function"),
        ({"until": lambda view: view.displacements > 0}, "series 1: .*until"),
    ],
)
def test_a_bad_criterion_is_refused_before_any_run(tmp_path, series, words):
    with pytest.raises(bb.InputError, match=words):
        bb.run_sweep({"runs": 1, "series": [FORWARD | series]}, tmp_path / "out")
    assert not (tmp_path / "out").exists()
