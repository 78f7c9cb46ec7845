import json
import pickle
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

import bigboro_jax as bb

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
START = bb.Lattice(72, 0.65)


@pytest.mark.parametrize(
    ("algorithm", "pressure"),
    [(bb.Newtonian(30, refresh=0.05), None), (bb.MetropolisCross(0.3), None), (bb.Straight(9), 7)],
    ids=repr,
)
def test_a_checkpoint_resumes_bit_for_bit(tmp_path, algorithm, pressure):
    options = {"runs": 2, "burn_in": 1000, "pressure": pressure, "trajectory": True}
    whole = bb.run(START, algorithm, steps=60_001, **options)
    for steps in 12_345, 33_333, 60_001, 60_001:
        resumed = bb.run(START, algorithm, steps=steps, checkpoint=tmp_path / "c.npz", **options)
    assert resumed.final(1) == pickle.loads(pickle.dumps(whole)).final(1)
    assert (resumed.pressure, resumed.pressure_error) == (whole.pressure, whole.pressure_error)
    for key in "density", "psi6", "psi6_time", "acceptance", "doubts":
        assert getattr(resumed, key) == getattr(whole, key)
    assert np.array_equal(resumed.samples[0].positions, whole.samples[0].positions)


def test_disks_outside_the_reduced_cell_resume_bit_for_bit(tmp_path):
    fluid = bb.run(bb.Lattice(24, 0.6, (1, 1.4)), bb.Forward(), steps=1000).final()
    side = float(fluid.length)
    start = bb.Packing.from_positions(fluid.xy, [[side, 0], [side, side]], fluid.float_radii)
    for steps in *range(1, 30), 3000:
        resumed = bb.run(start, bb.Forward(), steps=steps, checkpoint=tmp_path / "c.npz")
    assert resumed.final() == bb.run(start, bb.Forward(), steps=3000).final()


def test_a_checkpoint_that_does_not_fit_is_refused_and_kept(tmp_path):
    path, options = tmp_path / "c.npz", {"steps": 1000, "checkpoint": tmp_path / "c.npz"}
    bb.run(START, bb.Forward(), **options)
    saved = path.read_bytes()
    for change, cause in ({"seed": 1}, "another seed"), ({"steps": 10}, "past 10 steps"):
        with pytest.raises(bb.InputError, match=cause):
            bb.run(START, bb.Forward(), **options | change)
    assert path.read_bytes() == saved
    arrays = dict(np.load(path))
    np.savez(
        path, **arrays | {"header": json.dumps(json.loads(str(arrays["header"])) | {"version": 4})}
    )
    with pytest.raises(bb.InputError, match="format 4"):
        bb.run(START, bb.Forward(), **options)
    for damaged in saved[:-200], b"", b"notes":
        path.write_bytes(damaged)
        with pytest.raises(bb.InputError, match="damaged"):
            bb.run(START, bb.Forward(), **options)


def test_an_interrupted_run_cannot_be_resumed_with_shorter_blocks(tmp_path):
    path = tmp_path / "c.npz"
    bb.run(START, bb.Forward(), steps=20_000, checkpoint=path)
    # Every fourth block end is what a run of 80,000 steps would have stored by now.
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"0/sums": arrays["0/sums"][::4]})
    with pytest.raises(bb.InputError, match="more than 30000 steps"):
        bb.run(START, bb.Forward(), steps=30_000, checkpoint=path)
    resumed = bb.run(START, bb.Forward(), steps=80_000, checkpoint=path)
    assert resumed.pressure_error == bb.run(START, bb.Forward(), steps=80_000).pressure_error


def test_a_checkpoint_of_version_1_is_judged_by_its_samples(tmp_path):
    path, options = tmp_path / "c.npz", {"burn_in": 1e5, "sampling_time": 500}
    whole = bb.run(START, bb.Forward(), steps=1e6, **options)
    bb.run(START, bb.Forward(), steps=9e5, checkpoint=path, **options)
    added = "looks", "anchor", "taken", "status", "flight", "idle", "clock", "trapped", "watched"
    added += "waves", "images"
    arrays = {key: array for key, array in np.load(path).items() if key[2:] not in added}
    header = json.loads(str(arrays.pop("header"))) | {"version": 1, "arrays": len(arrays)}
    np.savez(path, header=json.dumps(header), **arrays)
    resumed = bb.run(START, bb.Forward(), steps=1e6, checkpoint=path, **options)
    assert resumed.trusted
    assert resumed.pressure == whole.pressure
    assert abs(resumed.psi6_time - whole.psi6_time) < 3 * whole.psi6_time_error
    assert json.loads(str(np.load(path)["header"]))["version"] == 3


def test_a_checkpoint_that_took_epsilon_in_the_files_units_goes_on_so(tmp_path):
    xy, options = 2 * START.positions(), {"steps": 3e4, "checkpoint": tmp_path / "c.npz"}
    np.savetxt(tmp_path / "large.txt", xy)
    large = bb.read_packing(tmp_path / "large.txt", 2 * START.length, radius=2)
    old = bb.run(replace(large, radius=Decimal("0.9")), bb.Forward(), **options)
    with pytest.warns(bb.Notice, match="goes on so"):
        again = bb.run(large, bb.Forward(), epsilon="0.1", **options)
    assert (again.radius, again.pressure) == (0.9, old.pressure)
    new = bb.run(large, bb.Forward(), epsilon="0.1", steps=1, trajectory=True)
    assert (new.radius, new.density) == pytest.approx((1.8, 0.65 * 0.81))
    assert new.samples[0].positions[0] == pytest.approx(xy)
