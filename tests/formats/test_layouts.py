"""Other programs' text files: what they state is used, refused by name, or told in a notice."""

import warnings
from decimal import Decimal

import numpy as np
import pytest

import bigboro_jax as bb

GRID = 1.25 + 2.5 * np.array(list(np.ndindex(3, 3)))
XY = (GRID + np.random.default_rng(0).uniform(-0.1, 0.1, (9, 2))).round(4)
BOX = 'Lattice="7.5 0 0 0 7.5 0 0 0 1"'
POS = "Properties=species:S:1:pos:R:3"


def rows(form="{x} {y}", xy=XY):
    """In `form`, i counts from 1, k from 0, t is 1 and 2 in turn, and d is t / 5."""
    return "".join(
        form.format(x=f"{x:.4f}", y=f"{y:.4f}", i=k + 1, k=k, t=k % 2 + 1, d=(0.2, 0.4)[k % 2])
        + "\n"
        for k, (x, y) in enumerate(xy)
    )


def xyz(comment, form="X {x} {y} 0", xy=XY):
    return f"9\n{comment}\n{rows(form, xy)}"


def dump(names="id type x y radius", form="{i} 1 {x} {y} 0.5", box=None, flags="pp pp pp", xy=XY):
    box = box or "0 7.5\n0 7.5\n-0.5 0.5"
    top = f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n9\nITEM: BOX BOUNDS {flags}\n{box}\n"
    return f"{top}ITEM: ATOMS {names}\n{rows(form, xy)}"


ROWS, EARLIER = rows(), XY[::-1]


@pytest.fixture
def read(tmp_path):
    """The packing, and its notices. The length is given only if the file has none."""

    def call(content, radius=None):
        path = tmp_path / "disks"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with warnings.catch_warnings(record=True, action="always") as notices:
            try:
                packing = bb.read_packing(path, radius=radius)
            except bb.InputError as error:
                if "does not state the box" not in str(error):
                    raise
                packing = bb.read_packing(path, "7.5", radius)
        return packing, " ".join(str(notice.message) for notice in notices)

    return call


def check(packing, radius):
    assert (packing.length, packing.radius) == (Decimal("7.5"), radius)
    np.testing.assert_allclose(packing.xy, XY, rtol=0, atol=1e-12)


UNIT_DISKS = [
    "9\n" + ROWS,
    "A title\n9 # disks\n\nx y\n" + ROWS,
    rows("{i} {x} {y}"),
    rows("{k}.000e+00 {x} {y} 0.0"),
    rows("{i} 1 {x} {y}"),
    rows("{x} {y} 0"),
    rows("A {x} {y}"),
    "x and y of the disks\n" + rows("{i} {x} {y}"),
    "x y z\n" + rows("{x} {y} 0"),
    '"y" "x"\n' + rows('"{i}" {y} {x}'),
]
UNSIZED = [
    xyz("frame 0", "X {x} {y}"),
    xyz("x y z"),
    xyz("x y z positions at last", "1 {x} {y} 0"),
    xyz("", "Ar {x} {y} 0.5"),
    xyz("Atoms. Timestep: 100", "1 {x} {y} 0"),
    xyz("step 100 0.25", "N {x} {y} 0"),
    xyz(f"Lattice=[[7.5,0,0], [0,7.5,0], [0,0,1]] {POS} pbc=[T, T, F]"),
    xyz(f'"Lattice" = {{7.5 7.5 1}} {POS} old-Lattice="20 0 0 0 20 0 0 0 1"'),
    xyz(f'note="a \\"Lattice=3\\" b" {BOX} {POS}'),
]
UNIT_DISKS += [
    "# id rx ry\n" + rows("{i} {x} {y}"),
    "# A fluid of 9 disks of radius 1 in a box of 7.5\n# Boundary conditions: periodic\n" + ROWS,
    "# N=9\n# step 1\n" + rows(xy=XY[:4]) + "# step 2\n" + rows(xy=XY[4:]),
]
HALF_DISKS = [
    "x y radius\n" + rows("{x} {y} 0.5"),
    "# columns: x (σ) y (σ) d (σ)\n" + rows("{x} {y} 1"),
    "id type x y z r\n" + rows("{i} {t} {x} {y} 0 0.5"),
    "Position.X Position.Y Position.Z Radius\n" + rows("{x} {y} 0 0.5"),
    "# radius: 0.5\n" + rows("{x} {y} 0.50"),
    "# N=9, L=7.5, r=0.5\n" + ROWS,
    "# Box size: 7.5 x 7.5\n# Disk radius (mm): 0.5\n" + ROWS,
    "# Lx=7.5 Ly=7.50, particle_diameter=1\n" + ROWS,
    "# step=100 box=[-3.75, 3.75, -3.75, 3.75], sigma=0.5\n" + ROWS,
    "N 9\nbox 7.5 7.5\nradius 0.5\n" + ROWS,
    "// Parameters: N=9, r=0.5\n" + ROWS,
    '# {"N": 9, "L": 7.5, "radius": 0.5}\n' + ROWS,
    ROWS + "# Radius of the disks: 0.5\n",
    xyz("L=7.5 radius=0.5", "X {x} {y}"),
    xyz(f"{BOX} {POS} radius=0.5"),
    xyz(f"{BOX} {POS}:diameter:R:1", "X {x} {y} 0 1.0"),
    xyz(f"{BOX} Properties=Z:I:1:pos:R:2:radius:R:1 sigma=1", "6 {x} {y} 0.5"),
    xyz(f"{BOX} {POS}:radius:R:1", "X {x} {y} 0 0.5").replace("0.5\n", "0.50\n", 1),
    dump(),
    dump("id xu yu z diameter", "{i} {x} {y} 0 1", "-3.75 3.75\n-1 6.5\n0 1", "pp pp ff"),
    dump(box="0 7.5 0\n0 7.5 0\n0 1 0", flags="xy xz yz pp pp pp"),
    dump(box="7.5 0 0 0\n0 7.5 0 0\n0 0 1 0", flags="abc origin pp pp pp"),
]


@pytest.mark.parametrize("content", UNIT_DISKS + HALF_DISKS, ids=lambda _: "")
def test_what_a_file_states_is_used(read, content):
    packing, notices = read(content)
    check(packing, 0.5 if content in HALF_DISKS else 1)
    assert not notices


@pytest.mark.parametrize("content", UNSIZED, ids=lambda _: "")
def test_xyz_without_a_size_gets_a_notice(read, content):
    packing, notices = read(content)
    check(packing, 1)
    assert "radius is taken as 1. For a diameter of 1, give --radius 0.5." in notices
    assert "radius is taken" not in read(content, 1)[1]


as_people_save_it = pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: "\n" + text.replace("\n", " \n\n"),
        lambda text: text.replace(" ", "\t").upper(),
        lambda text: text.replace(" ", ","),
        lambda text: text.replace(".", ","),
        lambda text: text.replace(".", ",").replace(" ", ";").replace("\n", ";;\n"),
        lambda text: "# Böröczky\n" + text.rstrip(),
    ],
)


@as_people_save_it
@pytest.mark.parametrize(
    "content",
    [
        "# r=0.5\n9\n" + rows("{i} {x} {y} 0"),
        "id x y z diameter\n" + rows("{i} {x} {y} 0 1.0"),
        xyz("radius=0.5", "X {x} {y}"),
        xyz(f"{BOX} {POS} radius=0.5"),
        dump(),
    ],
    ids=lambda _: "",
)
def test_every_layout_as_people_save_it(read, content, saved):
    packing, notices = read(saved(content))
    check(packing, 0.5)
    assert not notices


@pytest.mark.parametrize(
    ("content", "radius", "notice"),
    [
        ("9 7.5\n" + ROWS, 1, "line 1 is read as a heading"),
        ("9 7.5 0.5\n" + ROWS, 1, "rest of it is not used"),
        ("9 7.5\n" + rows(xy=EARLIER) + "9 7.5\n" + ROWS, 1, "2 frames"),
        ("# L=8\n# step 0\n" + rows(xy=EARLIER) + "\n# L=7.5\n# step 9\n" + ROWS, 1, "2 frames"),
        ("x y\n" + rows(xy=EARLIER) + "x y\n" + ROWS, 1, "2 frames"),
        ("t = 0\n" + rows(xy=EARLIER) + "t = 0.5\n" + ROWS, 1, "2 frames"),
        ("# N: 9\n" + rows(xy=EARLIER) + "\n" + ROWS, 1, "2 frames"),
        ("2\n1 1\n4 4\n9\n" + ROWS, 1, "2 frames"),
        (rows("{i} {x} {y}", EARLIER) + rows("{i} {x} {y}"), 1, "2 frames"),
        ("frame,x,y\n" + rows("0,{x},{y}", EARLIER) + rows("1,{x},{y}"), 1, "2 frames"),
        (xyz("", xy=EARLIER) + xyz(""), 1, "2 frames"),
        (xyz(f"{BOX} radius=1", xy=EARLIER) + xyz(f"{BOX} radius=0.5"), 0.5, "2 frames"),
        (dump(box="0 9\n0 9\n0 1", xy=EARLIER) + dump(), 0.5, "2 frames"),
        ("\n".join(rows(xy=part) for part in np.split(XY, 3)), 1, "3 blocks of 3 rows"),
        (xyz(f'{BOX} {POS} pbc="T F F"'), 1, "walls are ignored"),
        ('# pbc="T F"\n' + ROWS, 1, "walls are ignored"),
        (dump(flags="pp fs pp"), 0.5, "walls are ignored"),
        ("# Note: copied, sigma=0.5 was the old run\n" + ROWS, 1, "sigma=0.5"),
        ("# d = 1.0\n" + ROWS, 1, "d = 1.0"),
        ("# radius=1, radius_B=2\n" + ROWS, 1, "radius_B = 2"),
        ("# xmax=7.5 ymax=9\n" + ROWS, 1, "ymax = 9"),
        ("# shape: hexagon\n" + ROWS, 1, "hexagon"),
        ("# packing fraction: 0.126\n" + ROWS, 1, "packing fraction = 0.126"),
        ("9\n7.5 9.0\n" + ROWS, 1, "'7.5 9.0' in line 2"),
        ("# chain length=3, step size=0.1\n" + ROWS, 1, "'step size = 0.1' in line 1"),
        ("# algorithm: forward, radius: 0.5\n" + ROWS, 0.5, "'algorithm = forward' in line 1"),
        ("x y vx vy\n" + rows("{x} {y} {y} {x}"), 1, "column vx, column vy"),
        ("x y size\n" + rows("{x} {y} 0.5"), 1, "column size"),
        (rows("{x} {y} 0.5"), 0.5, "taken as the radius"),
        (xyz("", "X {x} {y} 0 {x}"), 1, "column 5"),
        (xyz("comment", "{i} {x} {y} 0.5"), 1, "column 4"),
        (xyz(BOX, "A{t} {x} {y} 0"), 1, "2 types"),
        (dump("id type x y", "{i} 1 {x} {y}"), 1, "--radius 0.5"),
        (dump("id type x y", "{i} {t} {x} {y}"), 1, "--radius R1,R2"),
        ("# radius: 0.5\nx y type\n" + rows("{x} {y} {t}"), 0.5, "--radius R1,R2"),
        ("# box: rectangular\n" + ROWS, 1, "rectangular"),
        ("# box: 7.5 7.5 2.1\n" + ROWS, 1, "If it is a tilt"),
    ],
    ids=lambda _: "",
)
def test_what_is_not_used_or_not_sure_gets_a_notice(read, content, radius, notice):
    packing, notices = read(content)
    check(packing, radius)
    assert notice in notices


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("# length: 7.5\n# width: 9\n" + ROWS, "line 1 gives the length.*Lx and Ly"),
        ("# box: 7.5 1 2 9\n" + ROWS, "4 number.*not clear"),
        ("# cell: 7.5 9 1 90 90 60\n" + ROWS, "6 number.*not clear"),
        (xyz('Lattice="7.5 0 1 0 7.5 0 0 0 1"'), "plane of x and y"),
        (xyz('Lattice="7.5 1 0 15 2 0 0 0 1"'), "line 2: .*enclose no area"),
        (xyz('Lattice="0 0 0 0 0 0 0 0 0"'), "line 2: .*enclose no area"),
        ("7.5 7.5\n" + ROWS, "line 1 could be the sides of the box"),
        ("# radii: 0.5 0.7\n" + ROWS, "line 1 lists 2 sizes.*no column of types"),
        (rows("{x} {y} {t}"), "column 3 .* a type, a size"),
        (rows("{x} {y} {x}"), "column 3 could be a z"),
        ("x y r\n" + rows("{x} {y} {x}"), "size ratio of .*supported is 3"),
        ("x y r\n" + rows("{x} {y} {k}"), "line 2: the radius is '0'"),
        ("x y r d\n" + rows("{x} {y} 0.{t} 0.{t}"), "two columns of sizes"),
        ("x y r\n" + rows("{x} {y} 0.{t}5")[:-2], "cut off"),
        ("type,x,y\nA,none,2.5\n" + rows("A,{x},{y}"), "line 2: x is 'none'"),
        ("A NaN 2.5\n" + rows("A {x} {y}"), "line 1: column 2 is 'NaN'"),
        ("# bigboro-jax format: 3\n" + ROWS, "Upgrade"),
        ("2\n9\n1.0\n" + ROWS, "line 2: one number without a name"),
        ("7.5\n9\n" + ROWS, "line 1: one number without a name"),
        ("# radius: 1\nx y r\n" + rows("{x} {y} 0.5"), "line 3 gives the radius"),
        ("x y z\n" + rows("{x} {y} {t}"), "line 3: z differs"),
        ("8\n" + ROWS, "line 1 calls for 8 disks"),
        ("10\n" + ROWS, "line 1 calls for 10 disks"),
        (xyz("") + "9\n", "line 12 calls for 9 disks"),
        (xyz(f"{BOX} L=9"), "line 2 gives the length"),
        (xyz(f"{BOX} N=12"), "line 2 gives the disks"),
        (dump()[:-22], "calls for 9 disks|should hold"),
        (dump() + "ITEM: TIMESTEP\n1\n", "has no ITEM: NUMBER OF ATOMS"),
        ("# step 0\n" + ROWS + "# step 1\n" + rows(xy=XY[:5]), "frames differ in size"),
        (ROWS.replace("\n", " "), "many disks in one row"),
        ("\n".join(" ".join(map(str, axis)) for axis in XY.T), "many disks in one row"),
        ("LAMMPS\n\n9 atoms\n0 7.5 xlo xhi\n", "LAMMPS data file"),
        (rows("{x}0e+00 {y}0e+00")[:-2], "cut off"),
    ],
    ids=lambda _: "",
)
def test_what_cannot_be_used_is_refused_by_name(read, content, cause):
    with pytest.raises(bb.InputError, match=cause):
        read(content)


RADII = (*map(Decimal, ["0.1", "0.2"] * 4), Decimal("0.1"))
RECTANGLE, TILTED = [[7.5, 0], [0, 9]], [[7.5, 0], [-1.5, 9]]
MIXED = "x y radius\n" + rows("{x} {y} 0.{t}")
SHEARED = {"box": "-1.5 8 -1.5\n-0.25 9 0.5\n0 1 -0.25", "flags": "xy xz yz pp pp pp"}
MIXTURES = [
    ("# Lx=7.5 Ly=9.0\n" + MIXED, RECTANGLE),
    ("# A bidisperse mixture in a rectangle\n# box size: 7.5 9.0\n" + MIXED, RECTANGLE),
    ("# Cell vectors: 7.5 0.0 -1.5 9.0\n" + MIXED, TILTED),
    ("# width: 7.5\n# height: 9\n# radii: 0.1 0.2\ntype x y\n" + rows("{t} {x} {y}"), RECTANGLE),
    (xyz(f'Lattice="7.5 0 0 -1.5 9 0 0 0 1" {POS}:diameter:R:1', "X {x} {y} 0 {d}"), TILTED),
    (dump(form="{i} {t} {x} {y} 0.{t}", **SHEARED), TILTED),
]


def check_mixture(packing, box):
    assert packing.radii == RADII
    assert packing.float_box.tolist() == box
    turns = (packing.xy - XY) @ np.linalg.inv(box)
    np.testing.assert_allclose(turns, turns.round(), atol=2e-6)


@as_people_save_it
@pytest.mark.parametrize(("content", "box"), MIXTURES, ids=lambda _: "")
def test_a_mixture_in_any_box_as_people_save_it(read, content, box, saved):
    packing, notices = read(saved(content))
    check_mixture(packing, box)
    assert not notices


@pytest.mark.parametrize(
    ("content", "box", "notice"),
    [
        ("# L = 7.5, 9.0\n" + rows("{x} {y} 0.{t}"), RECTANGLE, "taken as the radius"),
        ("# cell: 7.5 9 1 90 90 90\n# r=0.3\n" + MIXED, RECTANGLE, "not used: the size in"),
        ("# Lx=7.5 Ly=9 xy=-1.5\n" + MIXED, TILTED, "read as a length"),
        ("# box = 7.5 9 0 0.5 0 0\n" + MIXED, [[7.5, 0], [4.5, 9]], "fraction of Ly"),
    ],
    ids=lambda _: "",
)
def test_a_doubtful_size_or_tilt_gets_a_notice(read, content, box, notice):
    packing, notices = read(content)
    check_mixture(packing, box)
    assert notice in notices


@pytest.mark.parametrize(
    "box", [SHEARED, {"box": "7.5 0 0 0\n-1.5 9 0 0\n0 0 1 0", "flags": "abc origin pp pp pp"}]
)
def test_a_scaled_dump_in_a_tilted_box_is_sorted_with_its_radii(read, box):
    fractions = XY @ np.linalg.inv(TILTED)
    lines = [f"{k + 1} {s:g} {t:g} {RADII[k]}\n" for k, (s, t) in enumerate(fractions)]
    top = dump("id xs ys radius", xy=[], **box)
    check_mixture(read(top + "".join(lines[1:] + lines[:1]))[0], TILTED)


@pytest.mark.parametrize(
    "radius", ["0.1,0.2", "2=0.2, 1=0.1", {1: 0.1, 2: "0.2"}, [0.1, 0.2], np.array(RADII, float)]
)
def test_types_take_their_sizes_from_the_caller(read, radius):
    packing, notices = read(dump("id type x y", "{i} {t} {x} {y}", **SHEARED), radius)
    check_mixture(packing, TILTED)
    assert not notices


@pytest.mark.parametrize(
    ("radius", "cause"),
    [
        ("1,2,3", "3 sizes.*'1', '2'"),
        ("1=0.5", "types '1', '2'"),
        ("1=1,1=2", "twice"),
        ("1,x", "x"),
    ],
)
def test_sizes_that_do_not_fit_the_types_are_refused(read, radius, cause):
    with pytest.raises(bb.InputError, match=cause):
        read(dump("id type x y", "{i} {t} {x} {y}"), radius)


def test_one_radius_scales_a_mixture(read):
    packing, notices = read(MIXED, "0.5")
    assert set(packing.radii) == {Decimal("0.5"), 1}
    assert "scaled" in notices


def test_a_given_radius_settles_a_doubtful_one(read):
    for content in rows("{x} {y} 1.0"), dump("id x y", "{i} {x} {y}"):
        packing, notices = read(content, "0.5")
        check(packing, 0.5)
        assert not notices


def test_a_dump_is_unscaled_and_sorted_and_keeps_its_contacts(read):
    packing = bb.construct(layers=3)
    side = float(packing.length)
    lines = [f"{k + 1} 1 {x:g} {y:g} 0.5\n" for k, (x, y) in enumerate(packing.xy / side)]
    top = dump("id type xs ys zs", box=f"{-side / 2:.16e} {side / 2:.16e}\n" * 3, xy=[])
    found = read(top.replace("\n9\n", "\n56\n") + "".join(reversed(lines)))[0]
    apart = (found.xy - packing.xy) % side
    np.testing.assert_allclose(apart, side / 2, atol=1e-5 * side)
    assert bb.inspect(found).contacts == 100


def test_an_index_does_not_pass_for_x_in_silence(read):
    assert "y is missing" in read(rows("{i} {x}"))[1]


def test_a_last_zero_needs_no_line_break(read):
    text = "".join(f"{x:.18e} {y:.18e}\n" for x, y in [*XY[:4], (2.5, 0)])
    assert read(text.rstrip())[0].disks == 5


def test_doubles_stay_below_the_length(read):
    packing = read("# L=10.0\n-1e-17 1.5\n10.0 4.5\n35.25 -22.5\n5.5 -1e-17\n")[0]
    assert 0 <= packing.xy.min() <= packing.xy.max() < 10


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("# Lx = 7.5\n" + ROWS, "gives the width of the box but not its other side"),
        ("x,y,Ly\n" + rows("{x},{y},7.5"), "gives the height of the box but not its other side"),
        ("x,y,radius\n" + rows("{x},{y},"), "the empty column radius"),
        ("x y a\n" + rows("{x} {y} {d}"), "not used: column a"),
        (rows("{x} {y} type{t}"), "2 types of particle"),
        ("x y kind\n" + rows("{x} {y} {t}"), "2 types of particle"),
        (xyz("L=7.5", "{t} {x} {y} 0") + "\n", "2 types of particle"),
        ("# L=7.5 strain=0.1\n" + ROWS, "strain = 0.1"),
        ("# L=7.5, Lxy=-2\n" + ROWS, "Lxy = -2"),
        ("# L=7.5 angle=73.3\n" + ROWS, "angle = 73.3"),
        ("# L=7.5 t0=3 tilt_angle=60\n" + ROWS, "tilt_angle = 60"),
        ("# L=7.5 delrx=4.8\n" + ROWS, "delrx = 4.8"),
        ("# radius=1 ratio=1.4\n" + ROWS, "ratio = 1.4"),
        ("# polydispersity: 0.1\n" + ROWS, "polydispersity = 0.1"),
        ("# a1 = 7.5 0\n# a2 = 2 7.5\n" + ROWS, "a2 = 2"),
        (xyz(f"{BOX} radius=1 r_large=1.4"), "r_large = 1.4"),
        ("x y tilt\n" + rows("{x} {y} 2"), "column tilt"),
        ("# cell: 7.5 7.5 60\n" + ROWS, "a tilt or an angle"),
    ],
    ids=lambda _: "",
)
def test_equal_disks_in_a_square_are_not_assumed_in_silence(read, content, notice):
    packing, notices = read(content)
    check(packing, 1)
    assert notice in notices


@pytest.mark.parametrize("side", ["Lx = 7.5", "Ly = 9"])
def test_the_caller_gives_the_side_that_a_file_lacks(tmp_path, side):
    (path := tmp_path / "disks").write_text(f"# {side}\n{ROWS}")
    with warnings.catch_warnings(action="error"):
        assert bb.read_packing(path, "7.5,9").float_box.tolist() == RECTANGLE
    with pytest.raises(bb.InputError, match="Leave out --length"):
        bb.read_packing(path, "8,10")


def test_one_pair_of_bounds_is_a_square(read):
    packing, notices = read("# box: -3.75 3.75\n" + ROWS)
    check(packing, 1)
    assert not notices


def test_types_in_turn_are_not_taken_for_frames_of_two_disks(read):
    packing, _ = read(f"8\nL=7.5\n{rows('{t} {x} {y} 0', XY[:8])}", "0.1,0.2")
    assert packing.radii == RADII[:8]
    np.testing.assert_array_equal(packing.xy, XY[:8])
    table = rows("{t} {x} {y}", XY[:8])
    with pytest.raises(bb.InputError, match="Put a row of names above"):
        read(table)
    np.testing.assert_array_equal(read(f"# N: 2\n{table}")[0].xy, XY[6:8])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id x y radius\n" + rows("{x} {y} 0.5"), "Name only the columns that the rows have"),
        ("# box: -6 -4.5 -0.5 6 4.5 0.5\n" + ROWS, "meaning is not clear"),
        ("# box: 0 0 7.5 9\n" + ROWS, "meaning is not clear"),
    ],
    ids=lambda _: "",
)
def test_numbers_that_would_change_places_are_refused(read, content, cause):
    with pytest.raises(bb.InputError, match=cause):
        read(content)


def test_an_order_that_the_file_leaves_open_gets_a_notice(read):
    assert "If its columns are meant" in read("# box: 7.5 2 0 0 9 0 0 0 1\n" + ROWS)[1]
    typed = "# radii: 0.1 0.2\ntype x y\n" + rows("T{t} {x} {y}")
    packing, notices = read(typed.replace("T1", "small").replace("T2", "big"))
    assert packing.radii[:2] == RADII[1:3]
    assert "given to the types 'big', 'small', in that order" in notices
    assert not read(typed.replace("T1", "A").replace("T2", "B"))[1]


def test_columns_that_may_be_fractions_of_the_box_get_a_notice(read):
    assert "fractions" in read("# L: 7.5\nxs ys\n" + rows(xy=XY / 7.5), radius="0.1")[1]
    assert "fractions" not in read("# L: 7.5\nxs ys\n" + ROWS)[1]
