"""Films and the picture of an escape result, for unequal disks in a box that is not square."""

import itertools

import ase.io
import gsd.hoomd
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from PIL import Image
from scipy import ndimage

import bigboro_jax as bb
from bigboro_jax.plots.escapes import plot_escapes
from bigboro_jax.plots.packings import ACCENT

pytestmark = pytest.mark.filterwarnings("ignore::precise.Notice")
# The precise engine needs no compilation.
RUN = {"algorithm": bb.Forward(), "epsilon": "1e-3", "engine": "precise", "max_steps": 10**5}


@pytest.fixture(scope="module", params=[0, 5], ids=["rectangle", "tilted"])
def film(request):
    cell = np.array([[16, 0], [request.param, 10]])
    xy = np.random.default_rng(0).random((32, 2)) @ cell
    jammed = bb.jam(bb.Packing.from_positions(xy, cell, [0.5, 0.7] * 16), precision=20)
    return bb.watch(bb.thin(jammed), frames=3, **RUN)


def test_the_last_frame_reads_back_as_the_escaped_mixture(film, tmp_path):
    packing = film.packing
    for name in "film.xyz", "film.gsd":
        film.save(tmp_path / name)
        last = bb.read_packing(tmp_path / name)
        assert last.float_box == pytest.approx(packing.float_box, rel=1e-6)
        assert last.float_radii == pytest.approx(0.999 * packing.float_radii, rel=1e-6)
        shifts = np.array(list(itertools.product((-1, 0, 1), repeat=2))) @ last.float_box
        apart = np.linalg.norm(last.xy[:, None, None] - last.xy[:, None] + shifts, axis=-1).min(-1)
        ratios = apart / np.add.outer(packing.float_radii, packing.float_radii)
        nearest = np.sort(ratios, axis=1)[:, 1]
        assert nearest.argmax() == film.disk and nearest.max() > 1.1
        assert nearest.min() > 0.999 - 1e-5


def test_magnified_frames_keep_the_ratio_of_the_radii(film, tmp_path):
    film.save(tmp_path / "film.xyz")
    film.save(tmp_path / "film.gsd")
    assert film.magnification[0] == pytest.approx(100)
    radii = 0.9 * film.packing.float_radii
    assert ase.io.read(tmp_path / "film.xyz", 0).arrays["radius"] == pytest.approx(radii)
    with gsd.hoomd.open(tmp_path / "film.gsd") as file:
        assert file[0].particles.diameter == pytest.approx(2 * radii)


def test_a_frame_shows_the_box_and_the_escaped_disk_to_scale(film, tmp_path):
    film.save(tmp_path / "film.gif")
    with Image.open(tmp_path / "film.gif") as gif:
        gif.seek(2)
        pixels = np.asarray(gif.convert("RGB"))[49:410, :380] / 255  # below the caption
    inside = ndimage.binary_fill_holes((pixels < 0.7).any(axis=-1))
    rows, columns = inside.nonzero()
    (width, _), (tilt, height) = film.packing.float_box
    scale = np.ptp(columns) / (width + tilt)
    assert np.ptp(rows) == pytest.approx(scale * height, abs=2)  # An edge may be off by a pixel.
    assert inside.sum() == pytest.approx(scale**2 * width * height, rel=0.02)
    red = (abs(pixels - to_rgb(ACCENT)) < 0.1).all(axis=-1).sum()
    # The rim covers about a pixel, and the two radii differ by five or more.
    assert (red / np.pi) ** 0.5 == pytest.approx(
        scale * film.packing.float_radii[film.disk], abs=1.5
    )


def test_the_picture_of_a_result_has_each_radius(film):
    packing = film.packing
    ax = plot_escapes(packing, bb.escape_times(packing, runs=1, workers=1, **RUN)).axes[1]
    disks = ax.collections[0]
    drawn = {
        tuple(centre.round(6)): width
        for centre, width in zip(np.array(disks.get_offsets()), disks.get_widths(), strict=True)
    }
    assert [drawn[tuple(xy.round(6))] for xy in packing.xy] == pytest.approx(
        2 * packing.float_radii
    )
    assert (ax.get_xlim()[1], ax.get_ylim()[1]) == pytest.approx(packing.float_box.sum(axis=0))
