"""What a result says besides the times, and how it is kept."""

import csv
import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import bigboro_jax as bb
from bigboro_jax.escape.engines.loneliest import loneliest
from bigboro_jax.plots.escapes import plot_escapes
from bigboro_jax.statistics.estimates import mean_of_all
from bigboro_jax.system import relaxation

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
PACKING = bb.construct()
ESCAPE = ("escape", "--algorithm", "forward", "--epsilon", "1e-6", "--runs", "12")


def flags(settings):
    chosen = {key: value for key, value in settings.items() if key not in ("packing", "version")}
    return [f"--{key.replace('_', '-')}={value}" for key, value in chosen.items()]


@pytest.mark.parametrize("size", [0.01, 0.3, 3, 100])
def test_the_loneliest_disk_is_that_of_all_pairs(size):
    start = relaxation.displacement_system(PACKING, Decimal("0.99"))
    u = np.random.default_rng(0).normal(0, size, (20, PACKING.disks, 2))
    apart = (start.xy + u)[:, :, None] - (start.xy + u)[:, None]
    apart -= start.length * np.rint(apart / start.length)
    nearest = np.sort(np.linalg.norm(apart, axis=-1), axis=-1)[..., 1]
    disks, gaps = loneliest(start, bb.Vec(u[..., 0], u[..., 1]))
    assert gaps == pytest.approx(nearest.max(axis=1) - 1.98, abs=1e-12)
    assert nearest[np.arange(20), disks] == pytest.approx(nearest.max(axis=1), abs=1e-12)


def test_a_tiny_gap_keeps_its_digits():
    epsilon = Decimal("1e-200")
    start = relaxation.displacement_system(
        relaxation.relaxed(PACKING, epsilon), relaxation.radius_at(epsilon)
    )
    still = np.zeros((1, PACKING.disks))
    assert loneliest(start, bb.Vec(still, still))[1] == pytest.approx(2e-200, rel=1e-9, abs=0)


@pytest.mark.parametrize("algorithm", [bb.MetropolisCross(0.1), bb.Forward()], ids=repr)
def test_both_engines_name_the_same_disk_and_clock(algorithm):
    # They draw the same numbers, and these runs end before rounding has parted them.
    fast, precise = (
        bb.escape_times(PACKING, algorithm, "0.04", runs=12, gamma=0.02, engine=engine)
        for engine in ("fast", "precise")
    )
    assert (fast.times == precise.times).all() and fast.escaped.all()
    assert (fast.disks == precise.disks).all() and len(set(fast.disks)) > 4
    assert fast.clock == pytest.approx(precise.clock, rel=1e-9, nan_ok=True)
    assert np.isnan(fast.clock).all() == (algorithm.name != "forward")


def test_the_mean_is_known_only_if_every_run_escaped():
    result = bb.escape_times(PACKING, bb.Forward(), "1e-6", runs=12, sampling_time=0.07)
    assert result.mean == pytest.approx(result.times.mean())
    assert result.mean_error == pytest.approx(result.times.std(ddof=1) / 12**0.5)
    assert result.clock / 0.07 == pytest.approx(np.rint(result.clock / 0.07), abs=1e-9)
    budget = int(result.times.max()) - 1
    cut = bb.escape_times(
        PACKING, bb.Forward(), "1e-6", runs=12, max_steps=budget, sampling_time=0.07
    )
    assert cut.mean is None and cut.mean_error is None
    assert (cut.disks == np.where(result.times < budget, result.disks, -1)).all()
    for words in ("forward at ε = 1e-6", "sampling_time=0.07", "1 ran out of steps"):
        assert words in repr(cut)
    assert mean_of_all([5], [True]) == (5, None)
    assert mean_of_all([1e307] * 50 + [3e307] * 50, [True]) == pytest.approx(
        (2e307, 1e307 / 99**0.5)
    )


@pytest.mark.parametrize("engine", ["fast", pytest.param("precise", marks=pytest.mark.slow)])
def test_a_ring_is_a_closed_chain_of_neighbours(engine):
    packing = bb.construct(core="boro")
    result = bb.escape_times(
        packing, bb.Newtonian(), "1e-29", runs=12, max_steps=10**5, engine=engine
    )
    assert [bool(ring) for ring in result.rings] == (result.status == "gridlocked").tolist()
    assert any(result.rings)
    for ring in filter(None, result.rings):
        apart = packing.xy[list(ring)][:, None] - packing.xy[list(ring)]
        apart -= float(packing.length) * np.rint(apart / float(packing.length))
        assert (np.isclose(np.linalg.norm(apart, axis=-1), 2).sum(axis=1) >= 2).all()
        assert " ".join(map(str, ring)) in result.table["ring"]
    assert "Rings of the gridlocks" in repr(result)


@pytest.mark.parametrize(
    "more",
    [
        ("--seed", 2**64 - 1, "--rattle", "1e-7", "--gamma", "0.05", "--executor", "loop"),
        ("--phi", "0.8", "--max-steps", "2e4", "--sampling-time", "0.3"),
        ("--init", "=own.txt", "--radius", "1"),
        ("--engine", "precise", "--max-steps", "50"),
    ],
    ids=str,
)
def test_the_settings_repeat_the_call_and_the_table_holds_it(bigboro, more):
    bb.write_packing(PACKING, "=own.txt")
    first = bigboro(*ESCAPE, *more, "--out", "runs.csv", "--json").json
    again = bigboro("escape", *flags(first["settings"]), "--json").json
    untimed = {"seconds": 0, "cpu_seconds": 0}
    assert again | untimed == first | untimed
    with open("runs.csv") as file:
        rows = list(csv.DictReader(file))
    assert [int(row["time"]) for row in rows] == first["times"]
    assert [int(row["disk"]) if row["disk"] else None for row in rows] == first["disks"]
    assert [float(row["clock"]) for row in rows] == first["clock"]
    assert int(rows[0]["seed"]) == first["settings"]["seed"]
    assert rows[0]["init"] == ("'=own.txt" if "--init" in more else "")


def test_the_settings_hold_a_packing_that_no_file_does():
    own = bb.Packing.from_positions(3 * PACKING.xy[::-1], 3 * float(PACKING.length), 3)
    first = bb.escape_times(own, bb.Forward(), "1e-6", runs=3)
    facts = json.loads(json.dumps(first.settings))["packing"]
    sizes = facts["positions"], facts["length"], facts["radius"]
    rebuilt = bb.Packing.from_positions(*sizes, digits=facts["digits"])
    again = bb.escape_times(rebuilt, bb.Forward(), "1e-6", runs=3)
    assert again.settings == first.settings and (again.times == first.times).all()


def test_pandas_takes_the_table(tmp_path):
    result = bb.escape_times(PACKING, bb.MetropolisCross(0.02), "1e-4", runs=5, max_steps=300_000)
    result.write_csv(tmp_path / "runs.csv")
    frame, stored = pd.DataFrame(result.table), pd.read_csv(tmp_path / "runs.csv")
    assert list(frame) == list(stored)
    assert frame.time.tolist() == stored.time.tolist() == result.times.tolist()
    assert frame.disk.tolist() == stored.disk.fillna(-1).tolist() == result.disks.tolist()
    assert frame.clock.isna().all() and stored.clock.isna().all()
    assert (frame.parameter == 0.02).all() and (frame.layers == 5).all()


def test_the_picture_counts_each_run_once():
    result = bb.escape_times(PACKING, bb.Forward(), "1e-6", runs=40, max_steps=19_000)
    times, places = plot_escapes(PACKING, result).axes[:2]
    assert [(s.get_data().values - s.get_data().baseline).sum() for s in times.patches] == [
        result.escaped.sum(),
        (~result.escaped).sum(),
    ]
    disks = places.collections[0]
    tinted = disks.get_offsets()[disks.get_facecolor()[:, 0] < 1] % float(PACKING.length)
    nearest = np.linalg.norm(tinted[:, None] - PACKING.xy, axis=-1).argmin(axis=1)
    assert set(nearest) == set(result.disks[result.escaped])
    with pytest.raises(bb.InputError, match="the result is for 96 disks"):
        plot_escapes(bb.construct(layers=4), result)


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (("--out", "runs.json"), "name it runs.csv"),
        (("--out", "nowhere/runs.csv"), "no folder nowhere"),
        (("--out", "runs.csv", "--plot", "runs.gif"), "cannot draw"),
        (("--init", "own.csv", "--out", "./own.csv"), "would be overwritten"),
    ],
)
def test_a_bad_output_is_refused_before_the_runs(bigboro, tmp_path, more, cause):
    bb.write_packing(PACKING, "own.csv")
    done = bigboro(*ESCAPE, "--runs", "1e8", *more)
    assert done.status == 2 and cause in done.err
    assert [path.name for path in tmp_path.iterdir()] == ["own.csv"]
