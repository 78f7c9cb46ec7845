"""A run that is stuck, too short or not ergodic says so, and a sound one does not."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.equilibrium import verdict

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
FLUID = "--disks 72 --density 0.65 --algorithm"
CHANNEL = "--disks 2 --density 0.1 --algorithm straight --chain-time 1e12 --steps 10"


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        (f"{FLUID} straight --chain-time 1e9 --steps 2e5", "done", "0 chains ended"),
        (f"{FLUID} straight --chain-time 9 --turn 180.000001 --steps 2e5", "done", "turned by"),
        (f"{FLUID} metropolis-global --pressure 6.901074 --steps 3e5", "done", "frozen"),
        (f"{FLUID} metropolis-cross --delta 1e-4 --steps 3e5", "done", "moved only"),
        (f"{FLUID} forward --steps 3e4", "done", "ψ₆"),
        (f"{FLUID} forward --steps 2e4 --runs 30", "done", "ψ₆|burn-in"),
        ("--disks 72 --density 0.7 --algorithm forward --steps 3e5", "done", "ψ₆|moved only"),
        ("--epsilon 1e-300 --algorithm forward --steps 5e4", "done", "moved only"),
        (
            "--core boro --epsilon 1e-29 --algorithm newtonian --burn-in 4e5 --steps 3e5 --seed 2",
            "gridlocked",
            "refresh",
        ),
        # A crystal with vacancies that is aligned with its rectangle, and a glass.
        (
            "--disks 62 --density 0.73 --aspect 0.866 --algorithm forward --steps 1e6",
            "done",
            "crystal",
        ),
        (
            "--disks 48 --density 0.8 --radii 1,1.4 --aspect 1.5 --algorithm forward --steps 3e5",
            "done",
            "ψ₆|relative|moved only",
        ),
        (CHANNEL, "stalled", "chain time"),
        (f"{CHANNEL} --sampling-time 0.01", "stalled", "sampling time"),
    ],
)
def test_a_flawed_run_says_why(bigboro, line, status, cause):
    record = bigboro("run", *line.split(), "--json", "--workers", 1).json
    assert record["trusted"] is False
    assert set(record["status"]) == {status}
    assert any(word in record["doubts"][0] for word in cause.split("|"))
    assert f"not trusted: {record['doubts'][0]}" in record["notices"]


def test_the_doubt_stands_beside_the_number(bigboro):
    out = bigboro("run", *f"{FLUID} straight --chain-time 1e9 --steps 2e5".split()).out
    (line,) = [line for line in out.splitlines() if line.startswith("Pressure")]
    assert "5.192" in line
    assert line.endswith("(not trusted)")
    assert "Give a shorter chain time" in out


def test_the_start_enters_no_mean():
    result = bb.run(bb.construct(), bb.Forward(), epsilon="1e-3", steps=1000)
    assert list(result.samples[0].steps) == [0]
    assert result.distance is result.psi6 is None


def test_a_sound_run_is_trusted_whatever_its_sampling_time():
    with warnings.catch_warnings(action="error", category=bb.Notice):
        usual, none = (
            bb.run(bb.Lattice(72, 0.65), bb.Straight(9), burn_in=1e5, steps=1e6, sampling_time=time)
            for time in (None, 1e9)
        )
    assert (usual.trusted, usual.status, usual.doubts) == (True, ("done",), ())
    assert usual.psi6 == pytest.approx(abs(usual.samples[0].psi6).mean())
    assert 0 < usual.psi6_error < 0.1 * usual.psi6
    assert none.psi6 is None
    assert abs(usual.psi6_time - none.psi6_time) < 4 * usual.psi6_time_error


@pytest.mark.parametrize("disks", [2, 3])
def test_very_few_disks_are_trusted(disks):
    result = bb.run(bb.Lattice(disks, 0.25), bb.Forward(), steps=1e5, burn_in=1000)
    assert result.doubts == ()


def test_disks_that_cannot_pass_each_other_are_not_trusted():
    # Their ψ₆ fluctuates quickly about a mean that symmetry does not fix.
    result = bb.run(bb.Lattice(8, 0.6, aspect=7), bb.Forward(), steps=2e5, burn_in=1e4)
    assert "relative positions" in result.doubts[0]
    # The width is √(8π / (0.6 × 7)), and more steps would not help.
    assert "2.45 radii wide, and disks need 4 to pass" in result.doubts[0]


def test_the_acceptance_is_the_share_of_trials_that_move_a_disk():
    options = {"steps": 1024, "sampling_time": 1, "trajectory": True}
    result = bb.run(bb.Lattice(72, 0.65), bb.MetropolisCross(0.3), **options)
    moved = np.diff(result.samples[0].positions, axis=0).any(axis=(1, 2))
    assert result.acceptance == moved.mean()


def test_slow_steps_still_report_progress():
    # Two disks in a wide box take milliseconds for an event.
    seen = []

    def progress(done, total):
        seen.append((done, total))
        raise InterruptedError

    with pytest.raises(InterruptedError):
        bb.run(bb.Lattice(2, 1e-4), bb.Forward(), steps=1e9, progress=progress, workers=1)
    assert 0 < seen[0][0] < seen[0][1] == 1e9


@pytest.mark.slow
def test_escape_stalls_in_an_empty_channel_too(tmp_path):
    # Two disks that pass each other for ever, and too close for any sample to show an escape.
    (tmp_path / "two.txt").write_text("0 0\n1 2.3\n")
    packing, algorithm = bb.read_packing(tmp_path / "two.txt", 4.6), bb.Straight(1e12)
    with pytest.warns(bb.Notice, match="1 of 1 runs stalled"):
        result = bb.escape_times(packing, algorithm, "1e-3", runs=1, gamma=1, sampling_time=1e3)
    assert (list(result.status), result.median) == (["budget"], None)


def test_too_few_autocorrelation_times_are_not_rounded_up_to_enough():
    (doubt,) = verdict._length(SimpleNamespace(steps=1498), 1, 10.0, "d", 150)
    assert "about 149 autocorrelation times" in doubt
