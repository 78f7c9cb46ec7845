"""Image counts, and what a user's observable sees."""

import json
import re
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import bigboro_jax as bb

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
SQUARE = bb.Lattice(12, 0.3)
# The kernels work in another cell than this one, which is not reduced.
TILTED = bb.Packing.from_positions([[1, 1], [6, 5], [3, 8]], [[11, 0], [25, 10]], [1, 2, 1])


def everything(view):
    return {"moved": view.displacements, "at": view.positions, "box": view.box, "n": len(view.gaps)}


@pytest.mark.parametrize(
    ("start", "algorithm", "options"),
    [
        (SQUARE, bb.Straight(3), {"sampling_time": 0.5}),
        (TILTED, bb.Forward(), {"sampling_time": 0.5, "pressure": 0.3}),
        pytest.param(SQUARE, bb.MetropolisCross(1), {"sampling_time": 1}, marks=pytest.mark.slow),
    ],
)
def test_disks_never_jump_and_a_resumed_run_counts_on(tmp_path, start, algorithm, options):
    options = options | {"trajectory": True, "observe": everything, "runs": 2}
    # Metropolis only diffuses, and so needs more steps to cross the box twice.
    whole = 30_000 if isinstance(algorithm, bb.MetropolisCross) else 3000
    result = bb.run(start, algorithm, steps=whole, **options)
    for steps in 1234, whole:
        resumed = bb.run(start, algorithm, steps=steps, checkpoint=tmp_path / "c.npz", **options)
    np.testing.assert_equal(resumed.observed, result.observed)
    for run, samples in enumerate(result.samples):
        assert np.array_equal(resumed.samples[run].images, samples.images)
        inverse, count = np.linalg.inv(samples.box), len(samples.steps)
        assert np.all(np.floor(samples.positions @ inverse) == 0)
        assert not samples.images[0].any()
        assert abs(samples.images).max() >= 2
        # Between two samples, all disks together move by no more than the sampling time.
        fractions = samples.unwrapped @ inverse
        path = np.linalg.norm(np.diff(fractions, axis=0) @ samples.box[:-1], axis=2).sum(axis=1)
        assert path.max() < options["sampling_time"] + 1e-9
        seen = {name: value[run] for name, value in result.observed.items()}
        assert seen["moved"][:count] == pytest.approx(
            (fractions - fractions[0]) @ samples.box, abs=1e-9
        )
        assert seen["box"][:count] == pytest.approx(samples.box)
        assert seen["at"][1:count] == pytest.approx(samples.positions[1:], abs=1e-9)
        assert not seen["n"][:count].any()
        assert np.isnan(seen["moved"][count:]).all()


def test_an_observable_sees_gaps_that_doubles_cannot_hold():
    options = {"epsilon": "1e-30", "steps": 300, "sampling_time": 100}
    gaps = bb.run(
        bb.construct(), bb.MetropolisCross(1e-30), observe=lambda view: view.gaps, **options
    ).observed
    assert gaps.shape == (1, 4, 164)
    assert gaps[0, 0] == pytest.approx(2e-30, rel=1e-9, abs=0)
    assert 0 < gaps[0, -1].min() < 1.9e-30 < 2.1e-30 < gaps[0, -1].max() < 1e-29


@pytest.mark.parametrize(
    ("observe", "cause"),
    [
        (3, "must be a function"),
        (lambda view: view.speed, "cannot trace"),
        (lambda view: np.sort(view.radii), "cannot trace"),
        (lambda view: None, "must return an array"),
    ],
)
def test_a_bad_observable_is_refused_before_any_run(tmp_path, observe, cause):
    with pytest.raises(bb.InputError, match=cause):
        bb.run(SQUARE, bb.Forward(), steps=1e12, observe=observe, checkpoint=tmp_path / "c.npz")
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_refuses_another_observable(tmp_path):
    options = {"steps": 10, "checkpoint": tmp_path / "c.npz", "sampling_time": 0.5}
    bb.run(SQUARE, bb.Straight(3), observe=everything, **options)
    for other in None, lambda view: jnp.sum(view.radii):
        with pytest.raises(bb.InputError, match="another observable"):
            bb.run(SQUARE, bb.Straight(3), observe=other, **options)


def test_an_older_checkpoint_says_that_its_frames_lack_image_counts(tmp_path):
    path, options = tmp_path / "c.npz", {"trajectory": True, "sampling_time": 0.5}
    bb.run(SQUARE, bb.Straight(3), steps=500, checkpoint=path, **options)
    added = "images", "crossings", "waves"
    arrays = {key: array for key, array in np.load(path).items() if key[2:] not in added}
    header = json.loads(str(arrays.pop("header"))) | {"version": 2, "arrays": len(arrays)}
    np.savez(path, header=json.dumps(header), **arrays)
    with pytest.warns(bb.Notice, match="after step 500"):
        resumed = bb.run(SQUARE, bb.Straight(3), steps=1000, checkpoint=path, **options).samples[0]
    whole = bb.run(SQUARE, bb.Straight(3), steps=1000, **options).samples[0]
    assert np.array_equal(resumed.positions, whole.positions)
    later = whole.steps > 500
    assert np.array_equal(*(np.diff(run.images[later], axis=0) for run in (resumed, whole)))


def test_the_command_writes_the_image_counts(bigboro):
    line = "--disks 12 --density 0.3 --algorithm straight --chain-time 3 --steps 1000"
    assert (
        bigboro("run", *line.split(), "--sampling-time", 100, "--trajectory", "a.xyz").status == 0
    )
    samples = bb.run(
        SQUARE, bb.Straight(3), steps=1000, sampling_time=100, trajectory=True
    ).samples[0]
    rows = [line.split() for line in Path("a.xyz").read_text().splitlines() if line[0] == "X"]
    table = np.array([row[1:] for row in rows], float).reshape(len(samples.steps), 12, -1)
    assert samples.images.any()
    assert np.array_equal(table[..., 4:6], samples.images)
    assert table[..., :2] == pytest.approx(samples.positions)


def test_the_manuals_example_of_freud_gives_the_mean_square_displacement(bigboro):
    pytest.importorskip("freud")
    page = (Path(__file__).parents[2] / "docs" / "stored-formats.md").read_text(encoding="utf-8")
    start = Path(__file__).parents[1] / "formats" / "cases" / "mixture_tilted.xyz"
    line = "--algorithm straight --chain-time 5 --steps 2e4 --sampling-time 200"
    assert bigboro("run", "--init", start, *line.split(), "--trajectory", "run.gsd").status == 0
    exec(re.search(r"^```py\n(import freud.*?)^```", page, re.M | re.S)[1], names := {})
    options = {"steps": 2e4, "sampling_time": 200, "observe": lambda view: view.displacements}
    moved = bb.run(bb.read_packing(start), bb.Straight(5), **options).observed[0]
    lags = range(1, len(moved))
    expected = [((moved[lag:] - moved[:-lag]) ** 2).sum(axis=2).mean() for lag in lags]
    assert max(expected) > 1000  # The disks have crossed the box many times.
    assert names["msd"].msd[1:] == pytest.approx(expected, rel=1e-3)
    assert not names["rdf"].rdf[names["rdf"].bin_edges[1:] < 2].any()
