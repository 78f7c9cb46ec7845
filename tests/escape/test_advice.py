"""What `escape` says about a start, and about runs that did not escape."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import bigboro_jax as bb

CASES = Path(__file__).parents[1] / "geometry" / "cases"
FLUID = Path(__file__).parents[1] / "formats" / "cases" / "mixture_tilted.xyz"
PRECISE = {"runs": 2, "max_steps": 50, "engine": "precise", "workers": 1}  # It compiles nothing.
A = 1 + 3**0.5
CORE = [(1, 1), (1, -1), (-1, 1), (-1, -1), (A, 0), (0, A)], 2 * A


def said(*arguments, **settings):
    with warnings.catch_warnings(record=True, action="always") as notices:
        result = bb.escape_times(*arguments, **settings)
    return " ".join(str(notice.message) for notice in notices), result


@pytest.mark.parametrize("rattlers", [0, 1])
def test_a_stable_backbone_is_named_before_and_after_the_runs(rattlers):
    packing = (
        bb.read_packing(CASES / "one_rattler.txt") if rattlers else bb.Packing.from_positions(*CORE)
    )
    notices, result = said(packing, bb.Forward(), "1e-8", **PRECISE)
    for text in notices, result.message:
        assert "no escape is to be expected" in text
        assert ("one rattler" in text) == bool(rattlers)
        assert "max_steps" not in text and "Check its radius" not in text


def test_a_run_that_is_still_caged_is_told_to_raise_its_budget():
    notices, result = said(bb.construct(), bb.Forward(), "1e-30", runs=2, max_steps=5000)
    assert not notices
    assert result.message.endswith("ran out of steps (raise max_steps).")


def test_unjammed_runs_that_miss_the_criterion_are_told_of_the_others():
    dense = bb.read_packing(CASES / "thinned_mixture.xyz")
    settings = {"runs": 2, "max_steps": 50_000, "gamma": 2.5, "sampling_time": 50}
    result = said(dense, bb.Forward(), "1e-3", **settings)[1]
    assert not result.escaped.any()
    assert "--gamma" in result.message and "--moved" in result.message


def test_a_square_lattice_with_a_vacancy_runs_with_a_notice():
    sites = [(2 * x, 2 * y) for x in range(6) for y in range(6)][1:]
    packing = bb.Packing.from_positions(sites, 12)
    notices, result = said(packing, bb.Forward(), "1e-6", runs=1, executor="loop", moved=0.5)
    assert result.escaped.all()
    assert "deficit angle of the start is 0" in notices


def test_a_rounded_square_lattice_with_a_vacancy_runs_once_it_is_refined():
    sites = (np.array(list(np.ndindex(6, 6)))[1:] + 0.5) * 0.2
    with pytest.warns(bb.Notice, match="do not hold"):
        packing = bb.refine(bb.Packing.from_positions(sites, 1.2, 0.1), 50)
    notices, result = said(packing, bb.Forward(), "1e-6", runs=1, executor="loop", moved=0.5)
    assert result.escaped.all()
    assert "deficit angle of the start is 0" in notices and "not jammed" not in notices
    with pytest.raises(bb.InputError, match="too flat"):
        bb.escape_times(packing, bb.Forward(), "1e-40")


def test_a_refusal_for_tiny_overlaps_names_the_remedies(bigboro):
    flags = "--algorithm", "forward", "--epsilon", "1e-6"
    done = bigboro("escape", "--init", CASES / "quenched.txt", *flags)
    assert done.status == 2
    assert "--digits" in done.err and "jam" in done.err


def test_another_criterion_is_told_of_a_stable_backbone_and_of_rattlers():
    def notices(packing):
        return said(packing, bb.Forward(), "1e-8", moved=0.5, **PRECISE)[0]

    text = notices(bb.read_packing(CASES / "one_rattler.txt"))
    assert "no escape is to be expected" in text and "can meet the criterion `moved`" in text
    text = notices(bb.Packing.from_positions(*CORE))
    assert "no escape is to be expected" in text and "rattler" not in text
    sparse = bb.construct()
    assert not notices(sparse)
    grid = np.mgrid[0:25:0.5, 0:25:0.5].reshape(2, -1).T
    apart = (grid[:, None] - sparse.xy + 12) % float(sparse.length) - 12
    hole = grid[np.linalg.norm(apart, axis=-1).min(axis=1).argmax()]
    text = notices(bb.Packing.from_positions([*sparse.positions, hole], sparse.length, digits=40))
    assert "has one rattler" in text and "no escape is to be expected" not in text


def test_a_fluid_with_too_few_digits_is_not_told_to_solve_its_contacts():
    with pytest.raises(bb.InputError, match="no contacts to solve, so jam it"):
        said(bb.read_packing(FLUID), bb.Forward(), "1e-6")
