"""What the tight phase takes for granted, checked by brute force from the disks' positions."""

import numpy as np
from scipy.spatial import KDTree

from bigboro_jax import streams
from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.escape.worker import lanes, loops
from bigboro_jax.kernels.assembly import pack
from bigboro_jax.kernels.markov import Model
from bigboro_jax.kernels.tight import Course, block_size
from bigboro_jax.system.relaxation import System
from bigboro_jax.system.tight_table import CANDIDATES, OCTANTS, octant

RUNS = 50  # followed to their hand-over, as far as one budget lasts
_ANGLES = np.exp(2j * np.pi * (np.arange(720) + 0.5) / 720)
_ROUNDING = 1e-9


def _pairs(system: System, within: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each ordered pair within that distance, periodic images apart, and its separation."""
    xy, images = system.xy @ [1, 1j], np.add.outer([-1, 0, 1], [-1j, 0, 1j]).ravel()
    copies = np.add.outer(images * system.length, xy).ravel()
    trees = [KDTree(np.column_stack([z.real, z.imag])) for z in (xy, copies)]
    found = trees[0].sparse_distance_matrix(trees[1], within, output_type="ndarray")
    i, copy = (found[name][found["i"] != found["j"] % len(xy)] for name in "ij")
    return i, copy % len(xy), copies[copy] - xy[i]


def table_fault(job: EscapeJob, course: Course) -> str | None:
    """Whether a collision or an escape could be missed before the hand-over."""
    system, shift = job.start, 2 * float(course.reach[0]) - _ROUNDING
    assert isinstance(system, System)
    diameter, disks = 2 * system.radius, len(system.xy)
    i, j, apart = _pairs(system, max(job.distance, diameter + min(shift, 1)))
    held = i[np.abs(apart) + shift <= job.distance]
    if len(free := np.setdiff1d(np.arange(disks), held)):
        return f"the hand-over comes too late: disk {free[0]} could escape before it"
    # Where on disk i each neighbour can touch it, and in which octants i then approaches.
    touches = np.abs(apart[:, None] - diameter * _ANGLES) < shift
    approaches = (_ANGLES[:, None] * _ANGLES.conj()).real > 0
    octants = octant(_ANGLES.real, _ANGLES.imag)[:, None] == np.arange(OCTANTS)
    pair, heading = np.nonzero(touches @ (approaches @ octants.astype(float)))
    row = OCTANTS * i[pair] + heading
    x, y, gap = np.split(np.asarray(course.layout.rows)[row], [CANDIDATES, 2 * CANDIDATES], axis=1)
    wanted = apart[pair, None]
    listed = np.asarray(course.layout.candidates)[row] == j[pair, None]
    listed &= np.abs(x + 1j * y - wanted) < _ROUNDING
    listed &= np.abs(gap + diameter**2 - np.abs(wanted) ** 2) < _ROUNDING
    if len(missed := pair[~listed.any(axis=1)]):
        return (
            f"disk {i[missed[0]]} can meet disk {j[missed[0]]}, which is not among its candidates"
        )
    return None


def spread_fault(course: Course, u: np.ndarray) -> str | None:
    """Whether two disks of a run that is still tight have shifted more than the table allows."""
    along = (u @ np.array([_ANGLES.real, _ANGLES.imag])[:, :360:10]).T
    if (spread := np.ptp(along, axis=1).max()) > (allowed := 2 * float(course.reach[0])):
        return (
            f"the hand-over comes too late: two disks have shifted by {spread:.3g}, and the table "
            f"holds up to {allowed:.3g}"
        )
    return None


def hand_over_fault(job: EscapeJob, model: Model, course: Course) -> str | None:
    """Follow more runs to their hand-over, as one run may leave early by a long flight."""
    disks, steps = course.layout.disks, job.max_steps
    size = block_size(disks)
    for run, key in enumerate(streams.keys(job.seed, range(RUNS))):
        start = loops.start_each(model, disks, key[None], 1)
        end = lanes.loosen(course, start, size, steps // size, 1)
        if (made := int(np.asarray(end.steps)[0])) and (
            cause := spread_fault(course, pack(end.u)[0])
        ):
            return f"after step {made} of run {run}, {cause}"
        steps -= made
    return None
