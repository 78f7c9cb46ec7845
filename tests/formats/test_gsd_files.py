"""GSD files as HOOMD-blue writes them, and our trajectories."""

import json
from decimal import Decimal

import numpy as np
import pytest

import bigboro_jax as bb
from bigboro_jax.formats.trajectory import check_trajectory, write_trajectory

fl, hoomd = pytest.importorskip("gsd.fl"), pytest.importorskip("gsd.hoomd")
pytestmark = pytest.mark.filterwarnings("error::precise.Notice")
PACKING = bb.construct(layers=3)
SIDE = float(PACKING.length)
TWO_TYPES = {"particles/typeid": np.arange(56, dtype=np.uint32) % 2}


def shapes(*given):
    texts = np.array([json.dumps(shape) for shape in given], "S99")
    return {"particles/type_shapes": texts.view(np.int8).reshape(len(given), -1)}


def sphere(diameter):
    return {"type": "Sphere", "diameter": diameter}


def box(*numbers):
    return {"configuration/box": np.array(numbers, float)}


@pytest.fixture
def read(tmp_path):
    """A packing of diameter 1, in doubles, with some chunks changed."""

    def call(changes, length=None):
        position = np.column_stack([(PACKING.xy - SIDE / 2) / 2, np.zeros(56)])
        chunks = box(SIDE / 2, SIDE / 2, 0, 0, 0, 0) | {
            "configuration/dimensions": np.array([2], np.uint8),
            "particles/N": np.array([56], np.uint32),
            "particles/position": position,
        }
        with fl.open(tmp_path / "a.gsd", "w", "test", "hoomd", [1, 4]) as file:
            for name, data in (chunks | changes).items():
                file.write_chunk(name, data)
            file.end_frame()
        return bb.read_packing(tmp_path / "a.gsd", length)

    return call


SIZED = shapes(sphere(1))


def test_doubles_are_trusted_to_their_digits_unless_the_box_is_single(read):
    found = bb.inspect(read(SIZED))
    assert (found.digits, found.contacts, found.locally_stable) == (14, 100, True)
    single = SIZED | box(*[np.float32(SIDE / 2)] * 2, 0, 0, 0, 0)
    with pytest.warns(bb.Notice, match="box in single"):
        found = bb.inspect(read(single))
    assert (found.digits, found.contacts) == (5, 100)
    found = bb.inspect(read(single, SIDE / 2))
    assert (found.digits, found.contacts) == (14, 100)


@pytest.mark.parametrize(
    "changes",
    [
        shapes(sphere(0.5)),
        shapes(sphere(0.5), sphere(3), {"type": "Polygon"}),
        shapes(sphere(0.5), sphere(0.5)) | TWO_TYPES,
        shapes({}) | {"particles/diameter": np.full(56, 0.5)},
        {"state/hpmc/sphere/radius": np.array([0.25], np.float32)},
    ],
)
def test_the_size_is_that_of_the_shapes_in_use(read, changes):
    assert read(changes).radius == Decimal("0.25")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (shapes({"type": "Polygon", "vertices": []}), "not disks"),
        (shapes({"type": "Ellipsoid", "a": 1, "b": 2, "c": 1}), "not disks"),
        (shapes({"type": "Sphere"}), "the shape's diameter"),
        (box(9, 9, 0, np.inf, 0, 0), "finite"),
        ({"particles/diameter": np.linspace(0, 1, 56)}, "positive"),
        (box(np.nan, np.nan, 0, 0, 0, 0), "finite"),
    ],
)
def test_refusals(read, changes, cause):
    with pytest.raises(bb.InputError, match=cause):
        read(changes)


@pytest.mark.parametrize(
    ("changes", "notice"),
    [
        ({}, "states no size"),
        (TWO_TYPES, "2 types"),
        (shapes(sphere(0.5), {}) | TWO_TYPES, "no size for the type"),
        (shapes(sphere(0.5)) | {"particles/diameter": np.full(56, 0.7)}, "0.7 in particles"),
        (SIZED | {"configuration/dimensions": np.array([3], np.uint8)}, "three-dimensional"),
        (SIZED | {"particles/body": np.zeros(56, np.int32)}, "bodies"),
    ],
)
def test_notices(read, changes, notice):
    with pytest.warns(bb.Notice, match=notice):
        read(changes)


@pytest.mark.parametrize(
    "changes",
    [
        shapes(sphere(0.5), sphere(0.7)) | TWO_TYPES,
        {"particles/diameter": np.array([0.5, 0.7] * 28, np.float32)},
        {"state/hpmc/sphere/radius": np.array([0.25, 0.35], np.float32)} | TWO_TYPES,
    ],
)
def test_unequal_sizes_in_a_tilted_box(read, changes):
    packing = read(changes | box(12, 16, 0, 0.25, 0, 0))
    assert packing.radii == (Decimal("0.25"), Decimal("0.35")) * 28
    assert packing.box == ((12, 0), (4, 16))
    turns = (packing.xy - (PACKING.xy - SIDE / 2) / 2 - [8, 8]) @ np.linalg.inv(packing.float_box)
    np.testing.assert_allclose(turns, turns.round(), atol=1e-12)


def test_a_newer_schema_advises_an_upgrade(tmp_path):
    with fl.open(tmp_path / "a.gsd", "w", "test", "hoomd", [9, 0]) as file:
        file.write_chunk("particles/N", np.array([1], np.uint32))
        file.end_frame()
    with pytest.raises(bb.InputError, match="pip install --upgrade gsd"):
        bb.read_packing(tmp_path / "a.gsd")


def test_a_trajectory_is_two_dimensional_and_reads_back(tmp_path):
    path, scales = tmp_path / "film.gsd", np.array([1.2, 1.0])
    check_trajectory(path)
    write_trajectory(path, PACKING.xy * scales[:, None, None], SIDE * scales, np.array([5, 9]), 1.0)
    with hoomd.open(path) as film:
        states = [frame.configuration for frame in film]
    assert [(state.dimensions, state.step) for state in states] == [(2, 5), (2, 9)]
    assert [state.box[0] for state in states] == pytest.approx(SIDE * scales, rel=1e-5)
    with pytest.warns(bb.Notice, match="2 frames"):
        last = bb.read_packing(path)
    assert last.radius == 1
    np.testing.assert_allclose(last.xy, PACKING.xy, atol=1e-5 * SIDE)
    with pytest.raises(bb.InputError, match=r"film\.xyz or film\.gsd"):
        check_trajectory(tmp_path / "film.dcd")
