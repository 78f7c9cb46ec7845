import html
import re

import ase.io
import gsd.hoomd
import matplotlib
import numpy as np
import pytest
from PIL import Image

import bigboro_jax as bb

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
PACKING = bb.construct()
WATCH = ("watch", "--algorithm", "forward", "--epsilon", "1e-12", "--run", "2", "--frames", "6")


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def distances(xy, length):
    apart = xy[:, None] - xy
    apart -= length * np.rint(apart / length)
    return np.linalg.norm(apart, axis=-1)


def nearest_distances(xy, length):
    return np.sort(distances(xy, length), axis=1)[:, 1]


@pytest.mark.parametrize(
    ("algorithm", "epsilon", "options"),
    [
        (bb.Forward(), "1e-30", {"seed": 7}),
        (bb.Forward(), "1e-8", {"executor": "loop", "rattle": "1e-8"}),
        (bb.Straight(0.1), "1e-5", {}),
        (bb.MetropolisCross(0.02), "1e-4", {}),
        (bb.Newtonian(), "1e-5", {"engine": "precise"}),
        (bb.MetropolisSquare(0.1), "1e-2", {"engine": "precise"}),
        slow(bb.MetropolisGlobal(), "1e-3", {}),
        slow(bb.MetropolisCross(0.01), "1e-30", {"engine": "rejection-free"}),
    ],
    ids=str,
)
def test_a_film_is_the_run_of_escape(algorithm, epsilon, options):
    result = bb.escape_times(PACKING, algorithm, epsilon, runs=4, **options)
    film = bb.watch(PACKING, algorithm, epsilon, run=3, frames=12, **options)
    assert (film.time, film.status, film.disk) == (result.times[3], "escaped", result.disks[3])
    assert film.steps[0] == 0 and film.steps[-1] == film.time and len(film.steps) == 12
    np.testing.assert_array_equal(film.clock[-1], result.clock[3])
    if options.get("engine") != "rejection-free":
        assert np.ptp(np.diff(film.steps)) <= 1
    else:
        assert (film.gap[:6] < 1e-6).all() and (np.diff(film.gap[:6]) > 0).all()
    positions, radii = film.magnified()
    last = nearest_distances(positions[-1], float(PACKING.length))
    assert last.argmax() == film.disk and last.max() > 2.2
    assert last.max() - 2 * radii[-1] == pytest.approx(film.gap[-1], abs=1e-12)
    assert last.min() > 2 * radii[-1] - 1e-12


def test_magnified_disks_move_visibly_and_keep_their_contacts():
    film = bb.watch(PACKING, bb.Forward(), "1e-100", frames=12)
    assert film.scale[1] < 1e-80 and (np.diff(np.log10(film.scale[1:])) > 5).all()
    assert (film.magnification * film.scale)[1:-1] == pytest.approx(0.4)
    touching = np.isclose(distances(PACKING.xy, float(PACKING.length)), 2, rtol=1e-12)
    for xy, radius in zip(*film.magnified(), strict=True):
        assert distances(xy, float(PACKING.length))[touching].min() > 2 * radius - 1e-3


def test_a_gridlock_shows_as_its_ring():
    packing, options = bb.construct(core="boro"), {"max_steps": 10**5}
    result = bb.escape_times(packing, bb.Newtonian(), "1e-29", runs=12, **options)
    run = result.status.tolist().index("gridlocked")
    film = bb.watch(packing, bb.Newtonian(), "1e-29", run=run, frames=20, **options)
    assert (film.status, film.disk, film.ring) == ("gridlocked", None, result.rings[run])
    assert film.active[-1] in film.ring
    assert film.moved[-1, list(film.ring)].all() and film.moved[-1].sum() <= 8


def test_a_run_shorter_than_the_film_has_a_frame_for_each_step():
    film = bb.watch(PACKING, bb.Forward(), "1e-30", max_steps=5)
    assert film.steps.tolist() == [0, 1, 2, 3, 4, 5] and film.status == "budget"
    assert film.moved[1].nonzero()[0].tolist() == [film.active[0]]


def test_gif_and_page_hold_every_frame(bigboro, tmp_path):
    name, before = "<b>$x^$&'.txt", dict(matplotlib.rcParams)
    bb.write_packing(PACKING, name)
    said = bigboro(*WATCH, "--out", "film.GIF", "--json").json
    runs = bigboro("escape", *WATCH[1:5], "--runs", "3", "--json").json
    assert [said[key] for key in ("time", "status", "disk")] == [
        runs[key][2] for key in ("times", "status", "disks")
    ]
    with Image.open("film.GIF") as gif:
        assert gif.n_frames == 6
    assert bigboro(*WATCH, "--init", name, "--out", "film.html").status == 0
    page = (tmp_path / "film.html").read_text(encoding="utf-8")
    assert len(set(re.findall(r"data:image/png;base64,[\w+/=]+", page))) == 6
    assert (
        html.escape(name) in page
        and "<b>" not in page
        and "http" not in re.sub(r"base64,[^\"]*", "", page)
    )
    assert dict(matplotlib.rcParams) == before


def test_ovito_files_are_in_the_units_of_the_packing(tmp_path):
    length = 3 * float(PACKING.length)
    own = bb.Packing.from_positions(3 * PACKING.xy, length, 3)
    film = bb.watch(own, bb.Forward(), "1e-8", frames=4)
    film.save(tmp_path / "film.xyz")
    film.save(tmp_path / "film.gsd")
    with gsd.hoomd.open(tmp_path / "film.gsd") as file:
        frames = list(zip(ase.io.read(tmp_path / "film.xyz", ":"), file, strict=True))
    assert [(a.info["steps"], b.configuration.step) for a, b in frames] == [
        (s, s) for s in film.steps
    ]
    for atoms, frame in frames:
        shown = atoms.info["magnification"] * atoms.arrays["displacement"][:, :2]
        assert atoms.positions[:, :2] == pytest.approx((own.xy + shown) % length, abs=1e-12)
        assert (frame.log["particles/displacement"] == atoms.arrays["displacement"]).all()
        assert frame.configuration.box[0] == pytest.approx(length, rel=1e-5)
        assert frame.particles.position[:, :2] + length / 2 == pytest.approx(
            atoms.positions[:, :2], abs=1e-3
        )
    assert np.abs(frames[1][0].arrays["displacement"]).max() < 1e-3
    assert atoms.arrays["escaped"].nonzero()[0].tolist() == [film.disk]
    assert nearest_distances(atoms.positions[:, :2], length).max() > 3 * 2.2


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (("--out", "film.mp4"), "ends in .html, .gif, .xyz or .gsd"),
        (("--out", "nowhere/film.gif"), "no folder nowhere"),
        (("--out", "film.gif", "--run", "-1"), "run"),
        (("--out", "film.gif", "--frames", "1"), "frames"),
        (("--out", "film.gif", "--engine", "precise", "--epsilon", "1e-400"), "end at 1e-300"),
        (("--out", "own.xyz", "--init", "own.xyz"), "would be overwritten"),
    ],
)
def test_bad_input_writes_nothing(bigboro, tmp_path, more, cause):
    bb.write_packing(PACKING, "own.xyz")
    done = bigboro(*WATCH, *more)
    assert done.status == 2 and cause in done.err.splitlines()[-1]
    assert [path.name for path in tmp_path.iterdir()] == ["own.xyz"]


@pytest.mark.parametrize("name", ["film.xyz", "film.gsd"])
def test_only_a_frame_that_is_true_to_scale_is_read_back(tmp_path, name):
    film = bb.watch(PACKING, bb.Forward(), "1e-8", frames=3)
    film.save(tmp_path / name)
    assert bb.read_packing(tmp_path / name).xy == pytest.approx(film.magnified()[0][-1], abs=1e-4)
    bb.watch(PACKING, bb.Forward(), "1e-8", frames=3, max_steps=1000).save(tmp_path / name)
    with pytest.raises(bb.InputError, match="is magnified"):
        bb.read_packing(tmp_path / name)


def test_the_callers_style_does_not_reach_the_film(tmp_path):
    film = bb.watch(PACKING, bb.Forward(), "1e-8", frames=2)
    film.save(tmp_path / "plain.gif")
    with matplotlib.rc_context({"text.color": "white", "font.size": 30}):
        film.save(tmp_path / "styled.gif")
        assert matplotlib.rcParams["font.size"] == 30
    assert (tmp_path / "styled.gif").read_bytes() == (tmp_path / "plain.gif").read_bytes()
