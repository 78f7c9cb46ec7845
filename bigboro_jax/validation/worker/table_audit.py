"""Check the neighbour tables of the batched kernels by brute force, from the disks' positions."""

import numpy as np
from scipy.spatial import KDTree

from bigboro_jax.escape.engines.fast import keys_of, rows
from bigboro_jax.escape.job import EscapeJob
from bigboro_jax.kernels import batches
from bigboro_jax.kernels.fast.caged_layout import Layout
from bigboro_jax.kernels.neighbours.tables import Table
from bigboro_jax.kernels.physics.vectors import pack
from bigboro_jax.kernels.places import NARROW
from bigboro_jax.kernels.problem import Problem
from bigboro_jax.system.relaxation import System
from bigboro_jax.system.tables import OCTANTS, octant
from bigboro_jax.validation.worker.stepped_run import caged

RUNS = 50  # So many runs are followed through the caged phase, as far as one budget lasts.
_ANGLES = np.exp(2j * np.pi * (np.arange(720) + 0.5) / 720)
_ROUNDING = 1e-9


def _pairs(system: System, within: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find i, j and the separation of each ordered pair within a distance, in every image."""
    xy, (first, second) = system.xy @ [1, 1j], system.cell @ [1, 1j]
    spans = np.ptp(system.xy @ np.linalg.inv(system.cell), axis=0) + within / system.widths
    m, n = (np.arange(-most, most + 1) for most in spans.astype(int))
    copies = np.add.outer(np.add.outer(m * first, n * second).ravel(), xy).ravel()
    trees = [KDTree(np.column_stack([z.real, z.imag])) for z in (xy, copies)]
    found = trees[0].sparse_distance_matrix(trees[1], within, output_type="ndarray")
    i, copy = (found[name][found["i"] != found["j"] % len(xy)] for name in "ij")
    return i, copy % len(xy), copies[copy] - xy[i]


def caged_table_fault(job: EscapeJob, layout: Layout) -> str | None:
    """Describe a collision or an escape that the caged kernel could miss, if there is one."""
    system, shift = job.system, 2 * float(layout.reach) - _ROUNDING
    diameter, ratio, disks = 2 * system.radius, system.size_ratio, len(system.xy)
    i, j, apart = _pairs(system, max(job.distance * ratio, diameter * ratio + min(shift, 1)))
    contact = np.broadcast_to(system.contact_distance(i, j), i.shape)
    held = i[np.abs(apart) + shift <= job.distance * (contact / diameter)]
    if not job.settings.own_criterion and len(free := np.setdiff1d(np.arange(disks), held)):
        return f"the caged kernel is left too late: disk {free[0]} could escape within it"
    # Find where each neighbour can touch disk i, and the octants in which i then approaches it.
    touches = np.abs(apart[:, None] - contact[:, None] * _ANGLES) < shift
    approaches = (_ANGLES[:, None] * _ANGLES.conj()).real > 0
    octants = octant(_ANGLES.real, _ANGLES.imag)[:, None] == np.arange(OCTANTS)
    pair, heading = np.nonzero(touches @ (approaches @ octants.astype(float)))
    row = OCTANTS * i[pair] + heading
    x, y, gap = np.split(np.asarray(layout.rows)[row], 3, axis=1)
    wanted = apart[pair, None]
    listed = np.asarray(layout.candidates)[row] == j[pair, None]
    listed &= np.abs(x + 1j * y - wanted) < _ROUNDING
    listed &= np.abs(gap + contact[pair, None] ** 2 - np.abs(wanted) ** 2) < _ROUNDING
    if len(missed := pair[~listed.any(axis=1)]):
        return (
            f"disk {i[missed[0]]} can meet disk {j[missed[0]]}, which is not among its candidates"
        )
    return None


def spread_fault(layout: Layout, u: np.ndarray) -> str | None:
    """Say so if two disks of a run that is still caged have shifted more than the table allows."""
    along = (u @ np.array([_ANGLES.real, _ANGLES.imag])[:, :360:10]).T
    if (spread := np.ptp(along, axis=1).max()) > (allowed := 2 * float(layout.reach)):
        return (
            f"the caged kernel is left too late: two disks have shifted by {spread:.3g}, and its "
            f"table is valid up to {allowed:.3g}"
        )
    return None


def caged_exit_fault(job: EscapeJob, problem: Problem) -> str | None:
    """Follow more runs through the caged phase, as a long flight may end it early in one run."""
    steps = job.settings.max_steps
    for run in range(RUNS):
        end = rows(caged(problem, batches.start(problem.model, *keys_of(job, [run], 1)), steps), 0)
        if end.steps and (cause := spread_fault(problem.only(NARROW).own, pack(end.space.u))):
            return f"after step {end.steps} of run {run}, {cause}"
        steps -= int(end.steps)
    return None


def wide_table_fault(job: EscapeJob, table: Table) -> str | None:
    """Name a pair that could touch, or decide a sample, but that the table lacks."""
    system, shift = job.system, 2 * max(float(table.reach), 0) - _ROUNDING
    cutoff = 1 if job.settings.own_criterion else job.distance / (2 * system.radius)  # in contacts
    i, j, apart = _pairs(system, cutoff * 2 * system.radius * system.size_ratio + shift)
    contact = np.broadcast_to(system.contact_distance(i, j), i.shape)
    near = np.abs(apart) <= cutoff * contact + shift
    i, j, apart, contact = (part[near] for part in (i, j, apart, contact))
    pairs, wanted = rows(table.pairs, i), apart[:, None]
    listed = np.abs(pack(pairs.separation) @ [1, 1j] - wanted) < _ROUNDING
    listed &= np.abs(pairs.gap + contact[:, None] ** 2 - np.abs(wanted) ** 2) < _ROUNDING
    missed = np.flatnonzero(~(listed & (pairs.disk == j[:, None])).any(axis=1))
    if table.reach > 0 and len(missed):
        return f"disk {i[missed[0]]} can meet disk {j[missed[0]]}, which is not in its table"
    return None
