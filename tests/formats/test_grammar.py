"""Files typed by hand: each value is understood wholly, or the file is refused with its line."""

import random
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest

import bigboro_jax as bb

CASES = Path(__file__).with_name("cases")
XY = [[1.25, 1.5], [4.5, 4.25], [9.5, 2.75]]
ROWS = "1.25 1.5\n4.5 4.25\n9.5 2.75\n"
CORNERS = [(0, 0), (0, 2), (2, 0), (2, 2)]
SIZED = "1.0 1.0 2.0\n6.5 1.5 2.8\n13.0 7.25 2.0\n"


@pytest.fixture
def read(tmp_path):
    def call(content, *arguments):
        path = content
        if isinstance(content, str):
            (path := tmp_path / "disks").write_text(content, encoding="utf-8")
        with warnings.catch_warnings(record=True, action="always") as notices:
            packing = bb.read_packing(path, *arguments)
        return packing, [str(notice.message) for notice in notices]

    return call


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("arithmetic_in_key.txt", r"line 1: Ly is '20 \* sqrt\(3\)/2'"),
        ("box_comma.txt", "line 1: a comma in '12,15'"),
        ("summary_row.csv", "line 7: column 1 is 'Mean'"),
        ("columns_and_cell.xyz", "line 2: 'columns:' does not name x and y"),
        (
            "lattice_rows.dat",
            "line 2: one number without a name.*'# Lx = 8, Ly = 6' and 'x y radius'",
        ),
        ("huge_tilt.txt", "line 1: .* too tilted.* 8 0 3 9 describe the same"),
    ],
)
def test_a_refusal_names_the_line_and_the_cause(read, name, cause):
    with pytest.raises(bb.InputError, match=cause):
        read(CASES / name)


@pytest.mark.parametrize(
    "keys",
    [
        *("Lx = 20, Ly = 1.5 Lx", "Ly = 1.5 Lx, Lx = 20", "Lx=20 Ly=1.5 Lx N=3", "Lx = Ly = 12"),
        *("L = 2.5 × 10^1", "L = 2.5 x 10¹", "L = sqrt(300)", "L = [24, 30] / 2", "L = 12 1/2"),
        *("L = 10 diameters", "L = 10 diameters T=1", "L = 10 d, N=3", "L=10σ", "L = 12 %, N=3"),
        *("L = 12.5(3)", "L = 12 ± 0.1", "L = 12 = 6 d", "L = 12, 15 cm", "L = 6, times two"),
        *("radius = 1 - 1e-3", "r = 2 x 0.5", "r = 0.5 (small), 0.7 (large)", "L = 12, 2 r = 1"),
        *("radius = 0.5 x y", "L = 12 and r = 0.5"),
        *("N = 3 per cell", "N = 3 4", "xy = 0.1 Ly", "tilt = 30°", "Lx = 12 15"),
        *("box: 12,15", "radii: 1,2", "L = 1,200.5", "Lx = 12,5", "L = 1,200,000"),
        'Lattice="12 0 0 0 12 0 0 0 1" radius=1 - 1e-3',
    ],
)
def test_anything_left_over_after_a_number_is_refused(read, keys):
    with pytest.raises(bb.InputError, match="line 1: ") as refusal:
        read(f"# {keys}\nx y\n{ROWS}", 12)
    assert repr(f"# {keys}") in str(refusal.value)


@pytest.mark.parametrize(
    ("box", "mark", "sides"),
    [
        ("12,15", ",", [12.15, 12.15]),
        ("12,5 x 15", ",", [12.5, 15]),
        ("12, 15", ".", [12, 15]),
        ("[12,15]", ".", [12, 15]),
        ("12.5,15", ".", [12.5, 15]),
        ("12 × 15 # measured", ".", [12, 15]),
    ],
)
def test_a_comma_in_a_key_is_a_decimal_mark_only_if_the_rows_have_one(read, box, mark, sides):
    packing, notices = read(f"# box: {box}\n{ROWS.replace('.', mark)}")
    assert (packing.float_box.diagonal().tolist(), packing.xy.tolist(), notices) == (sides, XY, [])


@pytest.mark.parametrize("label", ["Mean", "Total:", "Std. dev.", "∑", "Mittelwert", ""])
@pytest.mark.parametrize("names", ["id,x,y\n", "particle,x,y\n", ""])
def test_a_summary_does_not_fit_numbered_rows(read, names, label):
    rows = "".join(f"{k},{x},{y}\n" for k, (x, y) in enumerate(XY))
    with pytest.raises(bb.InputError, match=f"column 1 is '{label}'"):
        read(f"{names}{rows}{label},5.1,2.8\n", 12)


def test_a_summary_among_types_is_no_disk_in_silence(read):
    table = "type x y\n" + "".join(f"A {row}\n" for row in ROWS.splitlines())
    for summary in "Mean 5.1 2.8\n", "average 5.1 2.8\nSD 1.1 1.2\n":
        with pytest.raises(bb.InputError, match="line 5: this is a summary"):
            read(table + summary, 12)
    assert "no row above it has 'Summe'" in read(table + "Summe 15.25 8.5\n", 12)[1][0]


def test_rows_sorted_by_particle_are_grouped_by_frame(read):
    packing, notices = read(CASES / "sorted_by_particle.csv", 12, 0.5)
    assert (packing.disks, round(packing.density, 6)) == (9, 0.049087)
    assert packing.xy[0].tolist() == [3.0029, 2.1994]
    assert "2 frames" in notices[0]


@pytest.mark.parametrize("frames", [(0, 1), (9, 10, 100), (0.5, 1.5, 2), ("f9", "f10")])
@pytest.mark.parametrize("name", ["frame", "Time (s)", "step_no"])
def test_the_latest_frame_is_read_in_any_order_of_the_rows(read, name, frames):
    rows = [
        f"{k},{x},{y + (frame != frames[-1])},{frame}\n"
        for frame in frames
        for k, (x, y) in enumerate(XY)
    ]
    for seed in range(5):
        random.Random(seed).shuffle(rows)
        assert sorted(read(f"id,x,y,{name}\n" + "".join(rows), 12)[0].xy.tolist()) == XY
    with pytest.raises(bb.InputError, match="frames of different sizes"):
        read(f"id,x,y,{name}\n" + "".join(rows[1:]), 12)


def test_an_index_that_repeats_needs_frames(read):
    with pytest.raises(bb.InputError, match="line 3: the index '1' occurs again"):
        read("id x y\n1 1.5 1.5\n1 2.5 2.5\n2 5.5 5.5\n2 7.5 7.5\n", 12)


@pytest.mark.parametrize(
    "names", [None, "y/µm x/µm d/µm", "Y.px X.px Diam.px", "y (ft) x (ft) diameter (ft)"]
)
def test_names_may_have_units(read, names):
    content = f"# Lx = 12, Ly = 15\n{names}\n{SIZED}" if names else CASES / "units_in_names.txt"
    packing, notices = read(content)
    assert (round(packing.density, 6), packing.xy[2].tolist(), notices) == (
        0.069115,
        [7.25, 13],
        [],
    )


@pytest.mark.parametrize(
    "names",
    ["y_ft x_ft d_ft", "# ymm xmm dmm", "yPix xPix size", "x/L y/L d/L", "u v diameter", "y x"],
)
def test_names_that_are_not_understood_are_not_dropped(read, names):
    with pytest.raises(bb.InputError, match="line 1: this seems to name the columns"):
        read(f"{names}\n{SIZED}", 15)


def test_a_title_with_a_word_for_each_column_is_listed(read):
    assert "not used: 'row col' in line 1" in read(f"row col\n{ROWS}", 12)[1][0]
    assert "not used: 'A 1' in line 2" in read("type x y\nA 1\nA 3 3\nA 6 6\n", 12)[1][0]


@pytest.mark.parametrize("top", ["x_mm y_mm d_um", "# L (cm) = 15\nx[mm] y[mm] d[mm]"])
def test_two_units_of_length_are_refused(read, top):
    with pytest.raises(bb.InputError, match="all lengths in one unit"):
        read(f"{top}\n{SIZED}", 15)


@pytest.mark.parametrize(
    "title",
    [
        *("Packing 3, run 2", "2D hard disks", "2024-05-01 my packing", "Run 3 2024", "96 disks"),
        *("Run 3, density 0.72", "01.05.2024", "May 1, 2024", "12:30:05 run 4", "Version 1.2"),
    ],
)
@pytest.mark.parametrize(("names", "start"), [("x y\n", ""), ("", ""), ("type x y\n", "A ")])
def test_a_title_may_hold_numbers(read, title, names, start):
    rows = "".join(start + row for row in ROWS.splitlines(True))
    packing, notices = read(f"{title}\n# L = 12\n{names}{rows}")
    assert (packing.xy.tolist(), notices) == (XY, [])


def test_one_notice_lists_all_that_is_not_used(read):
    rows = ROWS.replace("\n", " 0.5 a\n")
    (notice,) = read(f"# hard walls\n# L=12, T0=1.5\n# strain 0.1\nx y vx note\n{rows}")[1]
    assert "'T0 = 1.5' in line 2, 'strain 0.1' in line 3, column vx, column note." in notice
    assert "walls" not in notice


def compact(small, name="radius", large=1):
    rows = (f"{x} {y} {large}\n{x + 1} {y + 1} {small}\n" for x, y in CORNERS)
    return f"# L = 4\nx y {name}\n{''.join(rows)}"


@pytest.mark.parametrize(
    ("content", "digits"),
    [
        (CASES / "whole_coordinates.txt", 14),
        (compact("0.41421356237309503"), 14),
        (compact("0.4142135623730950488016887242097"), 31),
        (compact("0.41421356"), 8),
        (compact("0.414214"), 6),
        (compact("0.41421"), 5),
        (compact("0.828427125", "diameter", 2), 9),
    ],
    ids=lambda _: "",
)
def test_a_rounded_radius_limits_the_digits(read, content, digits):
    packing = read(content)[0]
    assert (packing.digits, bb.inspect(packing).contacts) == (digits, 24)
    assert packing.density == pytest.approx(np.pi * (1 - 0.5**0.5), abs=3e-6 + 10.0**-digits)


@pytest.mark.filterwarnings("ignore::precise.Notice")
def test_a_radius_that_is_meant_keeps_its_gaps_and_overlaps(read):
    lattice = "0 0\n0 2\n2 0\n2 2\n"
    for radius in "0.999", "0.9995", "0.9999999999", "0." + "9" * 30:
        assert bb.inspect(read(lattice, 4, radius)[0]).contacts == 0
    inexact = "".join(f"{x}.0000000000010000 {y}.{k:012}0000\n" for k, (x, y) in enumerate(CORNERS))
    assert read(inexact, 4, "0.999")[0].digits > 12
    for arguments in (lattice, 4, "1.001"), (compact("0.415"),):
        with pytest.raises(bb.InputError, match="overlap"):
            bb.inspect(read(*arguments)[0])


@pytest.mark.parametrize(
    "cell", ["8 0 -80000003 9", "8 8000000003 0 9", "8000000003 9 8 0", "1e-9 0 0 1e9"]
)
def test_a_box_that_doubles_cannot_resolve_is_refused(read, cell):
    vectors = np.array(cell.split()).reshape(2, 2).tolist()
    with pytest.raises(bb.InputError, match=r"too (tilted|thin)"):
        read(ROWS, vectors)
    with pytest.raises(bb.InputError, match=r"too (tilted|thin)"):
        bb.Packing.from_positions(XY, vectors)


@pytest.mark.filterwarnings("ignore::precise.Notice")
def test_a_large_tilt_and_a_tiny_box_are_still_judged(read):
    assert bb.inspect(read("1 1\n3 1\n", "4,0,400001,9")[0]).contacts == 2
    with pytest.raises(bb.InputError, match="overlap"):
        bb.inspect(read(ROWS, "0.001")[0])


def test_a_stray_character_is_never_ignored_in_a_number(read):
    text, rng = f"# L = 12.5, radius = 0.5\nx y\n{ROWS}", random.Random(0)
    places = [k for k, digit in enumerate(text) if digit.isdigit()]
    for _ in range(200):
        at = rng.choice(places) + 1
        with pytest.raises(bb.InputError):
            read(text[:at] + rng.choice("*/^%a_~(=:σ") + text[at:])
    assert read(text)[0].radius == Decimal("0.5")
