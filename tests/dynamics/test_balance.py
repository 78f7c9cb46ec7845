"""The balance check and the test of a proposal's symmetry, with planted faults."""

import sys

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from own_samplers import CHAINS, HIT_AND_RUN, TWO_AT_ONCE, unit

import bigboro_jax as bb
from bigboro_jax.escape import symmetry

cloudpickle.register_pickle_by_value(sys.modules[__name__])


def forward(collision, draw, top, by_angle):
    """It is forward ECMC for top = 1 and by_angle = 0."""
    n, t, u = collision.normal, collision.normal.perpendicular(), top * draw()
    u = jnp.where(by_angle > 0, jnp.sin(jnp.pi / 2 * u), u)
    return jnp.sqrt(1 - u * u) * n - jnp.sign(collision.velocity.dot(t)) * u * t


@pytest.mark.parametrize(("top", "by_angle"), [(1, 0), (1, 1), (0.9, 0)])
def test_a_wrong_collision_rule_fails(top, by_angle):
    rule = bb.EventChain(forward, name="mine", top=top, by_angle=by_angle)
    check = bb.check_balance(rule, runs=10_000, workers=1)
    assert check.passed == ((top, by_angle) == (1, 0)), str(check)
    assert ("mine passes" if check.passed else "mine FAILS") in str(check)
    assert "pairs closer than 2.1" in str(check)


def centred_window(disks, state, draw):
    """A heat bath whose window is not placed at random, so that its moves are not reversible."""
    i, e = disks.pick(draw), unit(draw())
    ahead, behind = disks.flight(i, e).length, disks.flight(i, -e).length
    return disks.moved(i, (draw() * (ahead + behind) - behind) * e), state


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "fault"),
    [
        *((a, None) for a in (bb.MetropolisCross(0.5), bb.MetropolisGlobal(), bb.HeatBath())),
        *((a, None) for a in (bb.Straight(0.7), bb.Reflective(3), bb.Newtonian(refresh=0.5))),
        *((a, None) for a in (bb.Newtonian(), bb.MolecularDynamics(), HIT_AND_RUN, TWO_AT_ONCE)),
        (bb.Sampler(centred_window), "does not keep hard disks uniform"),
        (CHAINS, "does not keep hard disks uniform"),  # Its samples are taken at events.
        (bb.Sampler(lambda disks, state, draw: (disks, state)), "moved no disk"),
    ],
    ids=lambda value: getattr(value, "name", None),
)
def test_right_algorithms_pass_and_wrong_ones_fail(algorithm, fault):
    check = bb.check_balance(algorithm, runs=30_000)
    assert check.passed == (fault is None), str(check)
    assert fault is None or fault in check.faults[0]


def drifting(delta, draw, middle):
    return bb.Vec(delta * (2 * draw() - middle), delta * (2 * draw() - 1))


def four_ways(delta, draw):
    return delta * unit(jnp.floor(4 * draw()) / 4)


PROPOSALS = {
    "a slight drift": (lambda delta, draw: drifting(delta, draw, 0.98), False),
    "three ways": (lambda delta, draw: delta * unit(jnp.floor(3 * draw()) / 3), False),
    "skew with no mean": (lambda delta, draw: bb.Vec(delta * (jnp.log(1 - draw()) + 1), 0), False),
    "rare long moves": (
        lambda d, draw: four_ways(d, draw) + bb.Vec(9 * d * (draw() < 0.01), 0),
        False,
    ),
    "square": (lambda delta, draw: drifting(delta, draw, 1), True),
    "four ways": (four_ways, True),
    "diagonal": (lambda delta, draw: (2 * draw() - 1) * bb.Vec(delta, delta), True),
    "lazy Cauchy": (lambda d, draw: bb.Vec(0, d * (draw() < 0.5) * jnp.tan(jnp.pi * draw())), True),
}


@pytest.mark.parametrize("name", PROPOSALS)
def test_a_proposal_must_be_symmetric(name):
    proposal, symmetric = PROPOSALS[name]
    with jax.enable_x64():
        fault = symmetry.asymmetry(bb.Metropolis(proposal, 1e-200), here=True)
    assert (fault is None) == symmetric, fault


def test_the_imbalance_of_symmetric_moves_stays_far_below_the_threshold():
    generator = np.random.default_rng(0)
    found = [symmetry._imbalance(*generator.normal(size=(2, 20_000))) for _ in range(20)]
    assert 2.5 < min(found) < max(found) < symmetry.THRESHOLD - 2


def test_an_asymmetric_proposal_runs_with_a_notice_and_is_never_trusted():
    wrong, options = bb.Metropolis(drifting, 0.5, middle=0.7), {"steps": 2e5, "burn_in": 2e4}
    with pytest.warns(bb.Notice, match=r"not symmetric.* mean move is \(0.3, "):
        result = bb.run(bb.Lattice(9, 0.3), wrong, workers=1, **options)
    assert (result.trusted, len(result.doubts)) == (False, 1)
    assert bb.run(bb.Lattice(9, 0.3), wrong.changed(middle=1), workers=1, **options).trusted
    with pytest.warns(bb.Notice, match="not symmetric"):
        bb.escape_times(
            bb.construct(), wrong.changed(delta=0.01), "0.1", engine="precise", runs=1, max_steps=2
        )


@pytest.mark.slow
def test_an_asymmetric_proposal_fails_the_balance_check():
    for middle in 0.7, 1:
        check = bb.check_balance(bb.Metropolis(drifting, 0.5, middle=middle), runs=5000)
        assert check.passed == check.symmetric == (middle == 1)


def test_a_chain_that_is_built_under_jit_gets_the_notice_too():
    from bigboro_jax.functional import markov_chain

    def first(key):
        return markov_chain(bb.Lattice(9, 0.3), bb.Metropolis(drifting, 0.5, middle=0.7)).init(key)

    with jax.enable_x64(), pytest.warns(bb.Notice, match="not symmetric"):
        assert jax.eval_shape(first, jax.random.key(0)).steps.shape == ()
