"""Remove the overlaps of a generated start, by letting soft disks push each other apart.

A checkpoint recognises its start by the exact positions, so neither method may change.
"""

import math

import numpy as np
from threadpoolctl import threadpool_limits

from precise.proximity import periodic_pairs

_TILE = 1000  # A larger system repeats a tile of about 1 to 4 times as many disks.
_SWELLING = 1.002  # Soft disks are this much larger, so that the hard ones part in finite time.
_SKIN = 0.8  # of the Verlet list, in smallest radii
_MOST_ITERATIONS = 4000


def relaxed_lattice(points: np.ndarray, needed: float) -> np.ndarray | None:
    """Move a few points in the unit square until they are `needed` apart, or return None."""
    from scipy.optimize import minimize

    def pairs(flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        apart = flat.reshape(-1, 1, 2) - flat.reshape(1, -1, 2)
        apart -= np.rint(apart)
        return apart, np.linalg.norm(apart, axis=2) + 9 * np.eye(len(points))

    def energy(flat: np.ndarray) -> tuple[float, np.ndarray]:
        apart, distance = pairs(flat)
        depth = np.maximum(1.001 - distance / needed, 0)
        force = (depth / (distance * needed))[..., None] * apart
        return (depth**2).sum() / 4, -force.sum(axis=1).ravel()

    shake = np.random.default_rng(0)
    for attempt in range(60 if len(points) <= 50 else 4):
        start = points + shake.normal(size=points.shape) * needed * min(0.1 * (attempt + 1), 1)
        with threadpool_limits(1, "blas"):  # Further threads would only spin.
            flat = minimize(energy, start.ravel(), jac=True, method="L-BFGS-B", tol=1e-12).x
        if pairs(flat)[1].min() >= needed:
            return flat.reshape(-1, 2) % 1
    return None


def _pushed_apart(xy: np.ndarray, radii: np.ndarray, sides: np.ndarray) -> np.ndarray | None:
    """Return positions without overlaps, or None if the disks jam first.

    Harmonic disks move with inertia, and stop whenever they go uphill. Unlike a minimiser from a
    library, this uses no BLAS, whose rounding depends on the machine and on its threads.
    """
    velocity, listed_at, skin = np.zeros_like(xy), xy + np.inf, _SKIN * radii.min()
    for _ in range(_MOST_ITERATIONS):
        if np.abs(xy - listed_at).max() > skin / 3:
            rows = periodic_pairs(xy, np.diag(sides), 2 * _SWELLING * radii.max() + skin)
            rows = rows[rows[:, 0] != rows[:, 1]]
            rows, listed_at = rows[np.lexsort(rows.T)], xy
            i, j, shifts = rows[:, 0], rows[:, 1], rows[:, 2:] * sides
            touching = radii[i] + radii[j]
        dx, dy = (xy.take(j, 0) - xy.take(i, 0) + shifts).T
        distance = np.sqrt(dx * dx + dy * dy)
        if (distance >= touching).all():
            return xy
        push = np.maximum(_SWELLING * touching / distance - 1, 0)
        pushes = (push * dx, push * dy)
        force = np.stack(
            [np.bincount(j, p, len(xy)) - np.bincount(i, p, len(xy)) for p in pushes]
        ).T
        if np.abs(force).max() < 1e-6 * skin:
            break
        velocity = 0.99 * ((force * velocity).sum() > 0) * velocity + 0.2 * force
        xy = xy + velocity
    return None


def disordered(disks: int, radii: np.ndarray, sides: np.ndarray) -> np.ndarray | None:
    """Return positions in a rectangle for disks that take the radii in turn, or None.

    A large system is a periodic array of one tile, from which the few surplus disks are removed.
    Time and memory are therefore proportional to the number of disks.
    """
    random, kinds = np.random.default_rng(0), len(radii)
    # Each tile has the same disks, and rounding up their number must hardly raise its density.
    most = max(disks // max(_TILE, 500 * kinds), 1)
    across = min(max(int(math.sqrt(most * sides[0] / sides[1])), 1), most)
    up = most // across
    tiles, tile = across * up, sides / (across, up)
    count = disks if tiles == 1 else kinds * math.ceil(disks / (kinds * tiles))
    for _ in range(min(max(3000 // count, 2), 100)):
        xy = _pushed_apart(random.random((count, 2)) * tile, np.resize(radii, count), tile)
        if xy is not None:
            break
    else:
        return None
    corners = np.stack(np.divmod(np.arange(tiles), up), axis=1) * tile
    # Removing the last disks then takes about as many from each tile.
    xy = (xy % tile).reshape(-1, 1, kinds if tiles > 1 else 1, 2) + corners[:, None]
    return xy.reshape(-1, 2)[:disks] % sides
