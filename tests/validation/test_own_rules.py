"""Users' collision rules and proposals on the precise engine, and in the cross-check."""

import math
import sys

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import bigboro_jax as bb

cloudpickle.register_pickle_by_value(sys.modules[__name__])
pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
PACKING = bb.construct()
PRECISE = {"engine": "precise", "runs": 2, "seed": 3, "workers": 1}


def forward(collision, draw):
    n, u = collision.normal, draw()
    t = n.perpendicular()
    return jnp.sqrt(1 - u**2) * n - jnp.sign(collision.velocity.dot(t)) * u * t


def newtonian(collision, draw):
    v, w, n = collision.velocity, collision.target_velocity, collision.normal
    return v - (v - w).dot(n) * n, w + (v - w).dot(n) * n


def square(delta, draw):
    return bb.Vec(delta * (2 * draw() - 1), delta * (2 * draw() - 1))


def turned(collision, draw):
    """The reflected velocity, turned by a matrix that is orthogonal only to 16 digits."""
    v, n = collision.velocity, collision.normal
    v, cos, sin = 2 * v.dot(n) * n - v, math.cos(0.3), math.sin(0.3)
    matrix = jnp.array([[cos, -sin], [sin, cos]])
    return bb.Vec(*jnp.where(draw() < 0.5, matrix, matrix.T) @ jnp.stack([v.x, v.y]))


def gaussian(delta, draw):
    size, angle = delta * jnp.sqrt(-2 * jnp.log(1 - draw())), 2 * jnp.pi * draw()
    return bb.Vec(size * jnp.cos(angle), size * jnp.sin(angle))


@pytest.mark.parametrize(
    ("own", "built_in"),
    [
        (bb.EventChain(forward), bb.Forward()),
        (bb.EventChain(newtonian, 5, disk_velocities=True), bb.Newtonian(5)),
        (bb.Metropolis(square, 0.1), bb.MetropolisSquare(0.1)),
    ],
)
def test_a_restated_algorithm_makes_the_runs_of_the_built_in_one(own, built_in):
    mine, theirs = (bb.escape_times(PACKING, a, "0.01", **PRECISE) for a in (own, built_in))
    assert mine.escaped.all()
    assert (mine.times == theirs.times).all() and (mine.disks == theirs.disks).all()


@pytest.mark.parametrize(
    ("algorithm", "epsilon"),
    [
        (bb.EventChain(turned), "1e-30"),
        pytest.param(bb.EventChain(forward, 1e-99), "1e-100", marks=pytest.mark.slow),
        pytest.param(bb.EventChain(newtonian, 0.5, True), "1e-4", marks=pytest.mark.slow),
        pytest.param(bb.Metropolis(gaussian, 1e-30), "1e-30", marks=pytest.mark.slow),
        pytest.param(bb.Metropolis(gaussian, 0.004), "1e-3", marks=pytest.mark.slow),
        pytest.param(bb.Metropolis(gaussian, 0.2), "1e-2", marks=pytest.mark.slow),
    ],
)
def test_the_engines_agree(algorithm, epsilon):
    result = bb.crosscheck(PACKING, algorithm, epsilon, steps=400, workers=1)
    assert result.agree, str(result)
    assert result.steps_compared > 400 and result.max_relative_error < 1e-11


def test_moves_too_long_for_the_neighbour_lists_are_not_taken_for_a_disagreement():
    result = bb.crosscheck(PACKING, bb.Metropolis(gaussian, 0.05), "1e-2", steps=400, workers=1)
    assert result.agree, str(result)


@pytest.mark.slow
def test_a_rule_that_loses_digits_in_doubles_is_caught():
    def cancelling(collision, draw):
        return forward(collision, lambda: jnp.log(1 + 1e-9 * draw()) * 1e9)

    assert not bb.crosscheck(PACKING, bb.EventChain(cancelling), "1e-10", steps=200).agree


def test_a_run_is_filmed_and_swept(tmp_path):
    own = bb.EventChain(forward, name="mine")
    times = bb.escape_times(PACKING, own, "0.01", **PRECISE).times
    film = bb.watch(PACKING, own, "0.01", engine="precise", seed=3, frames=4)
    assert film.steps[-1] == times[0]
    spec = {"engine": "precise", "runs": 2, "series": [{"algorithm": own, "epsilon": ["0.01"]}]}
    assert np.isfinite(bb.run_sweep(spec, tmp_path, workers=1).points[0].median)


def drawing_in_a_branch(collision, draw):
    return collision.normal * lax.cond(collision.normal.x > 0, lambda: draw(), lambda: 1.0)


@pytest.mark.parametrize(
    ("algorithm", "words"),
    [
        (bb.EventChain(lambda c, draw: c.normal * lax.digamma(draw())), "operation 'digamma'"),
        (bb.EventChain(lambda c, draw: c.normal * jnp.sqrt(-draw())), "not finite"),
        (bb.EventChain(lambda c, draw: c.normal * 0), "zero or"),
        (bb.EventChain(lambda c, draw: draw()), "must return a Vec"),
        (bb.EventChain(lambda c, draw: c.normal if draw() < 0.5 else c.velocity), "cannot trace"),
        (bb.EventChain(drawing_in_a_branch), r"draw\(\) inside"),
        (bb.Metropolis(lambda delta, draw: bb.Vec(delta / 0, 0), 0.01), "not finite"),
    ],
)
def test_a_faulty_function_gets_an_error_that_names_the_cause(algorithm, words):
    with pytest.raises(bb.InputError, match=words):
        bb.escape_times(PACKING, algorithm, "1e-3", **PRECISE)


@jax.jit
def mirrored(v, n):
    return 2 * v.dot(n) * n - v


def along(v, n):
    return 1.0 * n


def helped(collision, draw, share):
    v, n = collision.velocity, collision.normal
    return lax.cond(draw() < share, along, mirrored, mirrored(mirrored(v, n), n), n)


def test_a_rule_may_call_jitted_helpers_and_branches_and_take_a_parameter():
    rule, options = bb.EventChain(helped, share=0.0), {"runs": 2, "max_steps": 20, "workers": 1}
    made = [bb.escape_times(PACKING, a, "1e-20", **options) for a in (rule, rule.changed(share=1))]
    assert made[0].batched_share == 1
    precise = bb.escape_times(PACKING, rule, "1e-20", engine="precise", **options)
    assert made[0].clock == pytest.approx(precise.clock, rel=1e-6, abs=0)
    assert (made[0].clock != made[1].clock).all()
    assert "share=1.0" in str(made[1])
    assert made[1].table["share"].tolist() == [1, 1]


@pytest.mark.parametrize("kind", [bb.MetropolisCross, bb.MetropolisSquare])
def test_a_built_in_move_may_be_no_longer_than_a_users(kind):
    for call in (
        lambda a: bb.escape_times(PACKING, a, "1e-5"),
        lambda a: bb.escape_times(PACKING, a, "1e-5", engine="precise"),
        lambda a: bb.run(bb.Lattice(9, 0.3), a, steps=10),
        lambda a: bb.check_balance(a, workers=1),
    ):
        with pytest.raises(bb.InputError, match="million box lengths"):
            call(kind(1e17))
