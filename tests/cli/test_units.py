"""One packing in other units is the same packing."""

import warnings
from dataclasses import replace
from decimal import Decimal

import jax
import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.escape.job import escape_job
from bigboro_jax.escape.settings import EscapeSettings
from bigboro_jax.functional import markov_chain
from bigboro_jax.sweep.search import largest_parameter
from bigboro_jax.sweep.spec import read_spec
from bigboro_jax.system.relaxation import general_start, packing_at
from precise.construction import rounded
from precise.contacts import contacts
from precise.units import in_radii, magnified

UNIT = replace(bb.construct(), recipe=None)
FACTORS = [Decimal(text) for text in ("2", "0.5", "0.003", "37.1")]


def start(packing, **settings):
    return escape_job(packing, bb.Forward(), "1e-10", EscapeSettings(**settings)).start


def assert_same(one, other):
    assert (one.length, one.radius) == (other.length, other.radius)
    assert np.array_equal(one.xy, other.xy)
    assert np.array_equal(one.exact_pairs.gap, other.exact_pairs.gap)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("factor", FACTORS)
def test_the_engines_see_the_unit_packing_and_configurations_come_back(factor):
    packing = magnified(UNIT, factor)
    assert_same(start(packing, rattle="1e-10"), start(UNIT))
    assert start(packing, engine="precise").packing.positions == UNIT.positions
    system, scaled, radius = general_start(packing, "1e-10")
    assert_same(system, start(UNIT))
    end = packing_at(system, scaled, np.zeros((96, 2)), radius)
    assert (end.positions, end.length) == (packing.positions, packing.length)
    assert end.radius == factor * (1 - Decimal("1e-10"))


@pytest.mark.parametrize("seed", range(5))
def test_rescaling_a_rounded_packing_keeps_its_contacts(seed):
    factor = Decimal(f"{10 ** np.random.default_rng(seed).uniform(-2, 2):.3g}")
    assert len(contacts(in_radii(rounded(magnified(UNIT, factor), 12)))) == 164


def test_escape_takes_a_radius_and_gives_the_same_times(bigboro):
    bb.write_packing(replace(magnified(UNIT, Decimal(2)), radius=Decimal(1)), "two.txt")
    line = "escape --algorithm forward --runs 3 --epsilon 1e-10 --json"
    done = bigboro(*line.split(), "--init", "two.txt", "--radius", 2).json
    assert (done["times"], done["notices"]) == (bigboro(*line.split()).json["times"], [])
    line = "crosscheck --algorithm forward --epsilon 1e-10 --init two.txt --radius 3"
    assert "overlap" in bigboro(*line.split()).err


@pytest.mark.parametrize("packing", [UNIT, bb.construct()])
@pytest.mark.parametrize("radius", ["0.999", "0.5"])
def test_a_unit_packing_with_a_relaxed_radius_is_not_relaxed_twice(packing, radius):
    with pytest.warns(bb.Notice, match="already relaxed") as notices:
        assert_same(start(replace(packing, radius=Decimal(radius))), start(UNIT))
    assert len(notices) == 1


@pytest.mark.slow
def test_the_functional_chain_gives_the_files_units_and_needs_doubles():
    with jax.enable_x64():
        chain = markov_chain(magnified(UNIT, Decimal(2)), bb.Forward(), "1e-10")
        state = chain.init(jax.random.key(0))
        np.testing.assert_allclose(chain.positions(state), 2 * UNIT.xy, rtol=1e-15)
    with jax.enable_x64(False), pytest.raises(bb.InputError, match="need doubles"):
        chain.positions(state)


def test_without_epsilon_a_run_keeps_the_files_units():
    system = general_start(replace(magnified(UNIT, Decimal(2)), radius=Decimal("1.9")), None)[0]
    assert (system.radius, system.length, system.unit) == (1.9, 2 * float(UNIT.length), 1)


@pytest.mark.parametrize(("x", "escaped"), [("2.05", False), ("3", True)])
def test_a_loose_start_gets_a_notice(x, escaped):
    points = (Decimal(1), Decimal(1)), (Decimal(x), Decimal(1))
    with pytest.warns(bb.Notice, match="not jammed") as notices:
        assert start(bb.Packing(points, Decimal(9), 30, Decimal("0.5"))).length == 18
    assert ["already escaped" in str(notice.message) for notice in notices] == [escaped]


def test_a_sweep_searches_in_radii_and_marks_its_units():
    def spec(packing):
        series = {"algorithm": "Metropolis-Cross", "epsilon": "1e-6", "delta": "OPTIMAL"}
        with warnings.catch_warnings(action="error"):
            return read_spec({"packing": packing, "runs": 1, "series": [series]})

    unit, double = spec({"core": "KAHLE"}), spec(magnified(UNIT, Decimal(2)))
    for name in "delta", "chain_time":
        assert (
            len({largest_parameter(*each.packings.values(), name) for each in (double, unit)}) == 1
        )
    assert (unit.manifest.packing.get("unit"), double.manifest.packing["unit"]) == (None, "2")
    # That of a stored sweep which ran these disks at the radius 1 − ε.
    assert double.manifest.packing["digest"] != "b8968ba07fecaaebb2e0"
