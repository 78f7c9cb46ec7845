"""`fit_curve` and `plot_scaling` take the points that a user chooses."""

import pytest
from invented_sweep import invented
from matplotlib.figure import Figure

import bigboro_jax as bb
from bigboro_jax.plots.sweeps import plot_scaling


def points(*series, layers=5):
    return invented(lambda decades, point: 10 ** (decades / 2), {"layers": layers}, *series).points


def straight(decades, chain_time):
    return {"algorithm": "straight", "epsilon": f"1e-{decades}", "chain_time": chain_time}


def test_points_with_different_chain_times_form_one_curve():
    chosen = points(*(straight(decades, 1 / decades) for decades in (10, 6, 8, 12)))
    curve = bb.fit_curve("mine", iter(chosen), (None, "1e-8"))
    assert [result.point.epsilon for result in curve.fitted] == ["1e-8", "1e-10", "1e-12"]
    assert abs(curve.scaling.power.slope + 0.5) < 4 * curve.scaling.power.error
    ax = plot_scaling([curve], "power", Figure().add_subplot())
    assert ax.get_legend().get_texts()[0].get_text().startswith("mine")
    with pytest.raises(bb.InputError, match="logarithmic"):
        plot_scaling([curve], "exponential", ax)


def test_points_that_form_no_curve_are_refused():
    for chosen, cause in [
        ((), "needs some"),
        (points(straight(6, [0.1, 0.2])), "both at ε = 1e-6"),
        (points(straight(6, 0.1), {"algorithm": "forward", "epsilon": "1e-8"}), "one algorithm"),
        (points(straight(6, 0.1)) + points(straight(8, 0.1), layers=4), "one packing"),
    ]:
        with pytest.raises(bb.InputError, match=cause):
            bb.fit_curve("", chosen)
