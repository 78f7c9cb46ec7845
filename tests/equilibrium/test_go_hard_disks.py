"""`bigboro go-hard-disks`: the Go program's flags, defaults and files."""

import re
import statistics
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import precise
from bigboro_jax import algorithms
from bigboro_jax.formats import read_packing, write_packing
from bigboro_jax.numbers import streams
from precise.chains import Disks

SAMPLES = Path("MaximumNearestNeighborDistance.dat")
SHORT = "-sigma=0.999", "-sampling-n=5", "-seed=1"


@pytest.fixture(scope="module")
def packing():
    return precise.construct(core="kahle", layers=5, phi="0.7")


@pytest.fixture
def go(bigboro, packing):
    write_packing(packing, "Initial.txt")
    return lambda *flags: bigboro("go-hard-disks", *flags)


@pytest.fixture(params=[53, 100])
def prec(request):
    return f"-prec={request.param}"


@pytest.fixture
def fast_calls(monkeypatch):
    """Record what is asked of the fast engine."""
    calls = []

    def sample_distances(packing, algorithm, **options):
        calls.append(SimpleNamespace(packing=packing, algorithm=algorithm, **options))
        return np.array([2.0, 2.25]), np.array([7, 9]), packing, "done"

    monkeypatch.setattr("bigboro_jax.equilibrium.go_hard_disks.sample_distances", sample_distances)
    return calls


def samples():
    rows = [line.split("\t") for line in SAMPLES.read_text().splitlines()[1:]]
    return [(Decimal(distance), int(events)) for distance, events in rows]


def layout(path):
    """The kinds of line in a file, in order, with the digits left out."""
    return list(dict.fromkeys(re.sub(r"\d+", "0", Path(path).read_text()).split("\n")))


def test_defaults(go, fast_calls):
    assert go("-sigma=0.5").status == 0
    (call,) = fast_calls
    assert call.algorithm == algorithms.Forward()
    assert (call.sampling_time, call.samples, call.rattle) == (0.1, 1000, 0)
    assert call.max_events > 10**18
    assert SAMPLES.read_text() == "# Maximum nearest-neighbor distance\n2.0\t7\n2.25\t9\n"
    assert {path.name for path in Path().iterdir()} == {"Initial.txt", SAMPLES.name}


@pytest.mark.parametrize(
    ("flags", "algorithm"),
    [
        ("-ecmc=reflective -chain=2.5", algorithms.Reflective(2.5)),
        ("--ecmc newtonian --n=96 -cells 11 -max-events -1", algorithms.Newtonian()),
        ("-ecmc straight --chain=1 -n 96", algorithms.Straight(1)),
        ("-ecmc=straight -chain=1 -delphi 30 -n=96", algorithms.Straight(1, 30)),
        ("-ecmc=straight -chain=3 -chain=1 -delphi -1", algorithms.Straight(1, "random")),
        ("-ecmc=straight -sampling-n=4 -sampling-t=2", algorithms.Straight(16)),
    ],
)
def test_flag_spellings(go, fast_calls, flags, algorithm):
    assert go("-sigma=0.5", *flags.split()).status == 0
    assert fast_calls[0].algorithm == algorithm


def test_sigma_keeps_every_digit(go, fast_calls):
    sigma = "0." + "9" * 40
    go(f"-sigma={sigma}")
    assert str(fast_calls[0].packing.radius) == sigma


def test_length_comes_from_the_file_or_else_from_the_default(go, fast_calls):
    Path("bare.txt").write_text("1 1\n5 5\n")
    Path("stated.txt").write_text("# N=2, L=10, sigma=0.5\n# x y\n1 1\n5 5\n")
    go("-init=bare.txt", "-n=2")
    go("-init=bare.txt", "-n=2", "-length=11")
    assert "without -sigma the radius is 1" in go("-init=stated.txt", "-n=2").err
    assert [float(call.packing.length) for call in fast_calls] == [25.451518000277975, 11, 10]
    assert fast_calls[2].packing.radius == 1


@pytest.mark.filterwarnings("error::precise.Notice")
@pytest.mark.parametrize(
    "flags", ["-ecmc=straight -chain=0.1", "-ecmc=reflective", "-rattle=0.001", "-ecmc=newtonian"]
)
def test_the_last_sample_describes_the_final_configuration(go, prec, flags):
    assert go(*SHORT, prec, *flags.split(), "-final=final.txt").status == 0
    distances, events = zip(*samples(), strict=True)
    assert len(events) == 5 and list(events) == sorted(events) and events[-1] > 0
    final = read_packing("final.txt")
    assert final.radius == Decimal("0.999")
    disks = Disks(final.positions, final.length, final.radius, 200)
    rounding = 100 * 2.0 ** -int(prec.removeprefix("-prec="))
    assert disks.smallest_gap() > -4 * rounding  # A symmetric start leaves disks in contact.
    error = abs(disks.max_nearest_distance() - disks.context.mpf(str(distances[-1])))
    assert error < rounding
    assert go(*SHORT, prec, "-init=final.txt").status == 0


@pytest.mark.parametrize(
    ("bits", "sigma"), [(53, "0.9999999999"), (56, "0.999"), (64, "0.999"), (200, f"0.{'9' * 30}")]
)
def test_a_run_goes_on_from_a_final_file_with_disks_in_contact(go, bits, sigma):
    flags = f"-prec={bits}", f"-sigma={sigma}", "-ecmc=straight", "-chain=0.01"
    for seed in range(4):
        # -max-events ends a run at a collision.
        events = f"-max-events={40_000 if bits == 53 else 200}"
        assert go(*flags, events, f"-seed={seed}", "-final=final.txt").status == 0
        again = go(*flags, "-init=final.txt", "-sampling-n=1", "-sampling-t=1e-40", "-seed=0")
        assert (again.status, again.err) == (0, "")


def test_files_are_laid_out_like_the_go_programs(go, prec, reference):
    example = reference / "packings" / "kahle_geometric_5.txt"
    assert go(*SHORT, prec, f"-init={example}", "-final=final.txt").status == 0
    assert layout(SAMPLES) == layout(reference / "go_samples.dat")
    assert layout("final.txt") == layout(reference / "go_final_configuration.txt")
    assert go(*SHORT, prec, f"-init={reference / 'go_final_configuration.txt'}").status == 0


def test_runs_differ_unless_the_seed_is_given(go):
    def run(*flags):
        return go("-prec=100", "-sigma=0.9", "-sampling-n=30", "--json", *flags).json, samples()

    first = run()
    assert run()[1] != first[1]
    assert run(f"-seed={first[0]['seed']}") == first


def test_max_events_ends_the_run(go, prec):
    result = go("-sigma=0.9", prec, "-max-events=50", "-seed=1")
    assert result.status == 0 and "of 1000 samples" in result.err
    assert 0 < samples()[-1][1] <= 50


def test_an_unrelaxed_packing_gives_no_samples(go):
    result = go()
    assert result.status == 0 and "gridlocked" in result.err and samples() == []


def test_gridlock_ends_the_run(go, prec):
    Path("ring.txt").write_text("0 0\n2 0\n4 0\n")
    ring = "-init=ring.txt", "-n=3", "-length=6", "-ecmc=straight"
    result = go(*ring, prec)
    assert result.status == 0 and "gridlocked" in result.err and samples() == []


def test_a_file_too_short_for_sigma_is_refused(go, packing, prec):
    rounded = tuple((round(x, 15), round(y, 15)) for x, y in packing.positions)
    write_packing(replace(packing, positions=rounded, digits=15, recipe=None), "short.txt")
    result = go(f"-sigma=0.{'9' * 20}", prec, "-init=short.txt")
    assert result.status == 2 and re.search("digits|decimal places", result.err)


def test_prec_resolves_what_doubles_cannot(go):
    flags = f"-sigma=0.{'9' * 30}", "-sampling-t=1e-30", "-sampling-n=3", "-seed=1"
    assert "rounding" not in go(*flags, "-prec=200").err
    assert all(0 < abs(distance - 2) < 1e-29 for distance, _ in samples())
    assert "rounding at -prec=110" in go(*flags, "-prec=110").err


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("-ecmc=obtuse", "unknown -ecmc"),
        ("-n=95", "-n=96"),
        ("-sigma=1.01", "overlap"),
        ("-sigma=0", "positive"),
        ("-rattle=0.5", "could make disks overlap"),
        ("-chain=long", "-chain"),
        ("-sampling-t=0", "-sampling-t"),
        ("-sampling-n=1.5", "-sampling-n"),
        ("-prec=1e9", "-prec"),
        ("-length=30", "box length"),
        ("-init=missing.txt", "cannot read"),
        ("-final=missing/final.txt", "no folder"),
        ("-file=Initial.txt", "would be overwritten"),
        ("-colour=red", "No such option"),
        ("stray", "stray"),
    ],
)
def test_refusals_touch_no_file(go, prec, flag, message):
    SAMPLES.write_text("kept")
    result = go(*SHORT, prec, flag)
    assert result.status == 2 and message in result.err
    assert SAMPLES.read_text() == "kept"


@pytest.mark.parametrize("flag", ["-h", "-help", "--help"])
def test_help_has_an_example(bigboro, flag):
    assert "Example: bigboro go-hard-disks" in bigboro("go-hard-disks", flag).out


@pytest.mark.slow
def test_forward_escape_times_agree_with_bigboro(go, prec, reference):
    from scipy.stats import mannwhitneyu

    rows = (reference / "escape_times.csv").read_text().splitlines()
    case = "kahle_geometric_5,forward,1e-10,"
    theirs = [int(row.rpartition(",")[2]) for row in rows if row.startswith(case)]
    ours = []
    for seed in range(10):
        go(prec, "-sigma=0.9999999999", "-sampling-n=100", f"-seed={seed}")
        ours.append(next(events for distance, events in samples() if distance > 2.2))
    p_value = mannwhitneyu(ours, theirs).pvalue
    print(statistics.median(ours), statistics.median(theirs), p_value)
    assert p_value > 0.001


@pytest.mark.slow
def test_a_disk_in_an_empty_channel_stalls_the_run(go):
    Path("two.txt").write_text("1 1\n4 5\n")
    flags = "-init=two.txt", "-n=2", "-length=8", "-ecmc=straight", "-sampling-n=3"
    assert "stalled after 0 of 3" in go(*flags, "-sampling-t=1e12").err
    assert go(*flags, "-sampling-t=3e6").err == ""  # Samples are progress, too.


@pytest.mark.parametrize("prec", [pytest.param("-prec=53", marks=pytest.mark.slow), "-prec=100"])
def test_a_trap_ends_a_run_that_has_no_limit_on_events(go, prec, monkeypatch):
    # This reaches only the precise engine, which runs in this process.
    monkeypatch.setattr("bigboro_jax.equilibrium.go_hard_disks.LONG_TRAP", 2**14)
    # Eight disks close a ring round the box, all but tightly, and the others lie well apart.
    ring = [(2.000000001 * i, 0) for i in range(8)]
    others = [(2.5 * i, 3 * j) for i in range(5) for j in (1, 2)]
    np.savetxt("ring.txt", ring + others, fmt="%.12f")
    flags = "-init=ring.txt", "-n=18", "-length=16.000000008", "-ecmc=straight", "-sampling-n=1"
    seed = next(s for s in range(99) if next(streams.draws(streams.keys(s, [0])[0])) < 8 / 18)
    assert "gridlocked after 0 of 1" in go(*flags, prec, "-sampling-t=1", f"-seed={seed}").err
