import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

from bigboro_jax.formats import read_packing, write_packing
from bigboro_jax.formats.table import format_table
from bigboro_jax.geometry.stability import inspect
from precise import InputError, Notice, Packing, construct, refine
from precise.decimals import arithmetic
from precise.pairs import closest_pair

PACKING = construct(layers=3, precision=30)
TEXT = format_table(PACKING)
ROWS = "".join(line for line in TEXT.splitlines(True) if line[0] != "#")


@pytest.fixture
def read(tmp_path):
    def call(content, *arguments):
        path = tmp_path / "disks.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_packing(path, *arguments)

    return call


def rewritten(number, row="{} {}\n"):
    with arithmetic():
        return "".join(row.format(number(x), number(y)) for x, y in PACKING.positions)


def with_row(index, row):
    lines = ROWS.splitlines()
    lines[index] = row
    return "\n".join(lines) + "\n"


def liquid():
    """Doubles, with a radius that leaves the closest pair only 1e-13 apart."""
    xy = 2.5 * np.array(list(np.ndindex(6, 6))) + np.random.default_rng(0).uniform(0, 0.7, (36, 2))
    packing = Packing(tuple(tuple(map(Decimal, p)) for p in xy), Decimal("15.125"), 14)
    radius = closest_pair(packing).squared.sqrt() / 2 - Decimal("5e-14")
    return replace(packing, radius=radius)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace(" ", "\xa0").encode("cp1252"),
        ("# Упаковка\n" + TEXT).encode("cp1251"),
        ("# Böröczky\n" + TEXT).encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\n\n"),
        TEXT.replace(" ", "\t"),
        TEXT.replace(" ", ","),
        TEXT.replace(".", ",").replace(" ", ";"),
        TEXT.replace(".", ","),
        TEXT.replace("# ", ""),
        TEXT.upper(),
        TEXT.rstrip(),
    ],
    ids=lambda _: "",
)
def test_a_packing_file_as_people_save_it(read, content):
    assert read(content) == PACKING


@pytest.mark.parametrize(
    "content",
    [
        ROWS,
        "Packing 5\nKahle core with phi 0.7\n\nx y\n" + ROWS,
        "x and y of the disks\n" + ROWS,
        "Y [σ],X [σ]\n" + rewritten(str, "{1}, {0}\n"),
        ",x,y\n" + rewritten(str, "7,{},{}\n"),
        rewritten(lambda x: str(x).replace(".", ","), '"{}","{}"\n'),
        rewritten(lambda x: f"{x:E}".replace("E", "D")),
        rewritten(lambda x: x - PACKING.length if 2 * x > PACKING.length else x),
        rewritten(lambda x: x + PACKING.length),
        rewritten(lambda x: x or PACKING.length),
    ],
    ids=lambda _: "",
)
def test_a_bare_table_as_people_save_it(read, content):
    assert read(content, PACKING.length) == replace(PACKING, recipe=None)


@pytest.mark.parametrize(
    ("number", "digits"),
    [
        (lambda x: f"{x:.6f}", 6),
        (lambda x: f"{float(x):.8e}", 7),
        (lambda x: f"{float(x):.9g}", 7),
        (lambda x: f"{float(x):.18e}", 14),
        (lambda x: f"{float(x):.30f}", 14),
        (lambda x: repr(float(x) or -1e-17), 14),
        (lambda x: f"{x:.8f}" if x else "-1e-17", 8),
        (lambda x: repr(float(x) - float(PACKING.length) / 2), 14),
    ],
)
def test_contacts_follow_the_digits_that_a_table_really_has(read, number, digits):
    found = inspect(read(rewritten(number), PACKING.length))
    assert (found.digits, found.contacts, found.locally_stable) == (digits, 100, True)


def test_a_short_length_limits_the_digits_and_typed_numbers_are_exact(read):
    assert read(ROWS, f"{PACKING.length:.5f}").digits == 5
    assert read("0.123456789 1.123456789\n", "15.125").digits == 9
    assert read(TEXT, float(PACKING.length)) == PACKING
    assert inspect(read("1 1\n3 1\n1 3\n3 3\n", 4)).contacts == 8
    assert inspect(read("1 1\n3.01 1\n", 9)).contacts == 0


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (with_row(6, "1.5"), "line 7 should hold x and y"),
        (with_row(6, "1.5 2.5 3.5"), "line 7 should hold x and y"),
        (with_row(6, "1,5").replace(".", ","), "line 7: the decimal mark"),
        (with_row(6, "1,234.5 2.5"), "line 7: the decimal mark"),
        (with_row(6, "#N/A #N/A"), "line 7: x is '#N/A'"),
        (with_row(0, "NaN NaN"), "line 1: x is 'NaN'"),
        (with_row(0, "about 1.5 2.5"), "line 1 should hold"),
        (with_row(0, "n/a,2.5"), "line 1: x is"),
        (with_row(0, "l.5 2.5"), "line 1: x is"),
        (with_row(3, "1e999999999 1"), "line 4: x .* out of range"),
        (with_row(3, "1 1e-999999999"), "line 4: y .* out of range"),
        ("0,1\n" + ROWS.replace(" ", ","), "line 1 could be a disk"),
        (ROWS[:-20], "line 56 seems to be cut off"),
        (TEXT[: TEXT.rindex("\n", 0, -1) + 1], "line 4 calls for 56 disks, but the file has 55"),
        ("# N=57, L=20, sigma=1\n" + ROWS, "line 1 calls for 57"),
        (TEXT.replace("Layers: 3", "Layers: 1000000000"), "line 4: layers"),
        (TEXT.replace("Phi: 0.7", "Phi: 7"), "line 3: phi"),
        ("# System length: 20\n" + TEXT, "line 11 gives the length"),
        ("# System length: 20\n" + ROWS, "line 1 gives the box length as '20', but --length"),
        ("# Radius: -1\n" + ROWS, "line 1: the radius"),
        ("# sigma=1, diameter=1\n" + ROWS, "line 1 gives a diameter"),
        ("", "no disks"),
        (b"\x89PNG\0\0", "not a text file"),
        ('2\nLattice="9 0 0 0 8 0 0 0 1"\nX 1 1 0\nX 4 4 0\n', "line 2 .* '9' by '8'"),
        ("2\n\nX 1 1 0\nX 4 4 1\n", "line 4: z differs"),
        ("3\n\nX 1 1 0\nX 4 4 0\n", "line 1 calls for 3"),
    ],
    ids=lambda _: "",
)
def test_broken_files(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, PACKING.length)


def test_only_an_overlap_in_the_last_places_counts_as_rounding(read):
    def pair(depth):
        with arithmetic():
            x = Decimal("1.234567890123456789")
            return read(f"{x} {x}\n{x + 2 - Decimal(depth)} {x}\n", 9)

    assert inspect(pair("3e-17")).contacts == 1
    with pytest.raises(InputError, match="overlap"):
        inspect(pair("3e-14"))


def test_no_length_and_no_file(read, tmp_path):
    with pytest.raises(InputError, match="--length"):
        read(ROWS)
    with pytest.raises(InputError, match="cannot read"):
        read_packing(tmp_path / "absent")


def test_a_header_counts_only_if_the_positions_follow_it(read):
    with pytest.warns(Notice, match="rebuilt"):
        assert refine(read(TEXT), 80) == construct(layers=3, precision=80)
    with pytest.warns(Notice, match="could not be matched"):
        assert read(TEXT.replace("Phi: 0.7", "Phi: 0.7000000000000000000001")).recipe is None


def test_published_files(reference, read):
    folder = reference / "packings"
    full, double = (read_packing(folder / f"kahle_geometric_5{s}.txt") for s in ("", "_double"))
    assert (full.digits, double.digits) == (98, 14)
    assert full.recipe == double.recipe == construct().recipe
    text = (folder / "kahle_geometric_5.txt").read_text()
    assert f"{full.positions[0][0]} {full.positions[0][1]}" in text
    with pytest.warns(Notice, match="only 99 places"):
        assert inspect(read(re.sub("#.*", "", text), full.length)).contacts == 164
    final = read_packing(reference / "go_final_configuration.txt")
    assert (final.disks, final.radius, final.digits) == (96, Decimal("0.999"), 29)


def test_our_files_have_the_layout_of_bigboros(reference):
    def layout(text):
        return re.sub(r"(?<=: ).*|[0-9]+\.[0-9]+", "_", text)

    theirs = (reference / "packings" / "kahle_geometric_5.txt").read_text()
    assert layout(format_table(construct())) == layout(theirs)


@pytest.mark.parametrize("suffix", ["txt", "xyz", "gsd"])
@pytest.mark.parametrize("packing", [PACKING, liquid(), replace(PACKING, radius=Decimal("0.9"))])
def test_round_trips_lose_nothing(tmp_path, suffix, packing):
    if suffix == "gsd":
        pytest.importorskip("gsd")
    write_packing(packing, tmp_path / f"a.{suffix}")
    assert read_packing(tmp_path / f"a.{suffix}") == packing


def test_overlapping_disks_are_not_written(tmp_path):
    with pytest.raises(InputError, match="overlap"):
        write_packing(replace(PACKING, radius=Decimal("1.01")), tmp_path / "a.txt")
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:rounding to 8 places")
@pytest.mark.parametrize(
    "packing",
    [PACKING, replace(PACKING, recipe=None), liquid(), construct(layers=3, precision=400)],
)
def test_a_round_trip_through_ase_makes_no_overlap(tmp_path, packing):
    io = pytest.importorskip("ase.io")
    write_packing(packing, tmp_path / "a.xyz")
    atoms = io.read(tmp_path / "a.xyz")
    assert np.array_equal(atoms.positions[:, :2], packing.xy)
    assert atoms.cell[0, 0] == atoms.cell[1, 1] == float(packing.length)
    assert atoms.pbc.tolist() == [True, True, False]
    io.write(tmp_path / "b.xyz", atoms)
    back = read_packing(tmp_path / "b.xyz")
    assert closest_pair(back).gap(back.radius) > -1e-49
    assert abs(back.radius - packing.radius) < 2e-8
    assert back.recipe == packing.recipe
    assert inspect(back).contacts == (100 if packing.radius == 1 else 1)


@pytest.mark.parametrize("packing", [PACKING, construct("boro", "circle", 20), liquid()])
def test_gsd_as_other_programs_see_it(tmp_path, packing):
    hoomd = pytest.importorskip("gsd.hoomd")
    write_packing(packing, tmp_path / "a.gsd")
    with hoomd.open(tmp_path / "a.gsd") as trajectory:
        frame = trajectory[0]
    side, xy = float(frame.configuration.box[0]), frame.particles.position[:, :2].astype(float)
    assert side == pytest.approx(float(packing.length), rel=1e-5)
    assert ((-side / 2 <= xy) & (xy < side / 2)).all()
    r = (xy[:, None] - xy)[np.triu_indices(len(xy), 1)]
    assert np.hypot(*(r - side * np.round(r / side)).T).min() >= frame.particles.diameter[0]

    # Once another program has changed the frame, the exact copy in its log no longer counts.
    frame.particles.position = frame.particles.position[::-1]
    with hoomd.open(tmp_path / "b.gsd", "w") as trajectory:
        trajectory.append(frame)
    back = read_packing(tmp_path / "b.gsd")
    np.testing.assert_allclose(back.xy, packing.xy[::-1], atol=1e-5 * side)
    assert inspect(back).contacts == (packing.recipe.contacts if packing.recipe else 1)

    frame.log["bigboro_jax/version"] = np.array([3])
    with hoomd.open(tmp_path / "c.gsd", "w") as trajectory:
        trajectory.append(frame)
    with pytest.raises(InputError, match="newer"):
        read_packing(tmp_path / "c.gsd")
    (tmp_path / "d.gsd").write_bytes((tmp_path / "a.gsd").read_bytes()[:300])
    with pytest.raises(InputError, match="no readable GSD frame"):
        read_packing(tmp_path / "d.gsd")
