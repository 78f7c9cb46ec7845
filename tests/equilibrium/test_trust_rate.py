"""How often a trusted pressure is right. `pytest -s -m slow` prints the counts for the manual."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bigboro_jax as bb

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::precise.Notice")]
MIXTURE = Path(__file__).parents[1] / "formats" / "cases" / "mixture_tilted.xyz"
RUNS = {30_000: 12, 300_000: 24, 1_500_000: 16, 8_000_000: 8}  # for each number of events
# The share of honest results beyond three errors, if these come from 30 blocks.
CHANCE = 2 * stats.t.sf(3, 29)


def tilted(density):
    """56 equal disks on a triangular lattice, in a box that is tilted by two spacings."""
    spacing = (2 * np.pi / 3**0.5 / density) ** 0.5
    row, column = np.divmod(np.arange(56), 7)
    xy = np.stack([column + row / 2, row * 3**0.5 / 2], axis=1)
    return bb.Packing.from_positions(spacing * xy, spacing * np.array([[7, 0], [2, 4 * 3**0.5]]), 1)


def systems(family):
    """Yield starts, with βP(2σ)² and its error where they are known. The first is a thin fluid."""
    # The values for 72 disks are from Li et al. (2022), doi:10.1063/5.0126437.
    if family == "square":
        for density, known in {0.65: 6.901074, 0.67: 7.85637, 0.70: 8.55170}.items():
            yield bb.Lattice(72, density), (known, 0)
    elif family == "rectangle":
        for density, known in {0.65: 6.945931, 0.67: 7.98553}.items():
            yield bb.Lattice(72, density, aspect=3**0.5 / 2), (known, 0)
        yield bb.Lattice(40, 0.62, aspect=5), None
    elif family == "tilted":
        yield from ((tilted(density), None) for density in (0.62, 0.67, 0.69))
    else:
        packing = bb.read_packing(MIXTURE)
        ideal = 48 * 4 / np.linalg.det(packing.float_box)
        yield packing, (9.8792 * ideal, 0.0025 * ideal)  # from an independent program
        yield bb.Lattice(48, 0.75, (1, 1.4), 1.5), None
        yield bb.Lattice(24, 0.70, (1, 3)), None


def from_a_long_run(start):
    result = bb.run(start, bb.Newtonian(refresh=0.003), burn_in=1e6, steps=6e7)
    return result.pressure, result.pressure_error


@pytest.mark.parametrize(
    ("family", "seed"), [("square", 0), ("rectangle", 1000), ("tilted", 2000), ("mixture", 3000)]
)
def test_trusted_pressures_lie_within_three_errors(family, seed):
    trusted, near = [], []
    for index, (start, known) in enumerate(systems(family)):
        right, error = known or from_a_long_run(start)
        for steps, count in RUNS.items():
            for algorithm in [bb.Forward(), bb.Straight(9)] * (count // 2):
                result = bb.run(start, algorithm, burn_in=2e5, steps=steps, seed=(seed := seed + 1))
                trusted.append(result.trusted)
                near.append(
                    abs(result.pressure - right) < 3 * np.hypot(result.pressure_error, error)
                )
            print(family, index, steps, sum(trusted[-count:]), "of", count, "trusted")
        assert index or sum(trusted[-count:]) >= count - 1
    trusted, near = np.array(trusted), np.array(near)
    for name, chosen in ("trusted", trusted), ("not trusted", ~trusted):
        print(f"{family}, {name}: {near[chosen].sum()} of {chosen.sum()} within three errors")
    assert trusted.sum() >= 20  # Otherwise the share would say little.
    assert (trusted & ~near).sum() <= stats.binom.isf(1e-3, trusted.sum(), CHANCE)
