"""Neighbour searches in doubles.

Many points go into a k-d tree. For a few, comparing all with all is quicker than importing SciPy.
"""

import itertools
from typing import Any

import numpy as np

_FEW = 500


def _tree(points: np.ndarray, length: float | None = None) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, boxsize=length, balanced_tree=False)


class Points:
    """Points in the plane, ready for several searches."""

    def __init__(self, xy: np.ndarray) -> None:
        self._xy = xy
        self._tree = _tree(xy) if len(xy) > _FEW else None

    def pairs(self, cutoff: float) -> np.ndarray:
        """Return rows (i, j) with i < j for the points that are at most `cutoff` apart."""
        if self._tree is not None:
            return self._tree.query_pairs(cutoff, output_type="ndarray")
        i, j = self.near(self._xy, cutoff)
        return np.column_stack([i, j])[i < j]

    def near(self, others: np.ndarray, cutoff: float) -> tuple[np.ndarray, ...]:
        """Return arrays i and j such that point i is at most `cutoff` from `others[j]`."""
        if self._tree is not None:
            found = self._tree.sparse_distance_matrix(_tree(others), cutoff, output_type="ndarray")
            return found["i"], found["j"]
        dx, dy = (np.subtract.outer(self._xy[:, axis], others[:, axis]) for axis in (0, 1))
        return np.nonzero(np.hypot(dx, dy) <= cutoff)

    def least_distance(self) -> float:
        """Return the distance between the two closest points, or ∞ if there is only one."""
        if self._tree is not None:
            return float(self._tree.query(self._tree.data[self._tree.indices], k=[2])[0].min())
        dx, dy = (np.subtract.outer(axis, axis) for axis in self._xy.T)
        return float(np.hypot(dx, dy)[np.triu_indices(len(dx), 1)].min(initial=np.inf))


def into_cell(xy: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Wrap the points into the cell. Also return how many cell vectors were taken off each."""
    turns = np.floor(xy @ np.linalg.inv(cell))
    return xy - turns @ cell, turns.astype(int)


def periodic_pairs(xy: np.ndarray, cell: np.ndarray, cutoff: float) -> np.ndarray:
    """Return rows (i, j, m, n) with i ≤ j for the pairs that are at most `cutoff` apart.

    Each row means point i and the image of point j that is shifted by (m, n) @ cell. A reduced cell
    needs the fewest images.
    """
    xy, turns = into_cell(xy, cell)
    points, inverse = Points(xy), np.linalg.inv(cell)
    inside = points.pairs(cutoff)
    rows = [np.hstack([inside, np.zeros_like(inside)])]
    fractions, padding = xy @ inverse, cutoff * np.hypot(*inverse) + 1e-9
    edge = np.flatnonzero((np.abs(fractions - 0.5) > 0.5 - padding).any(axis=1))
    across, up = np.ceil(padding).astype(int).tolist()
    for image in itertools.product(range(across + 1), range(-up, up + 1)):
        if image <= (0, 0):
            continue  # The opposite image finds the same pairs.
        near = edge[(np.abs(fractions[edge] + image - 0.5) < 0.5 + padding).all(axis=1)]
        i, found = points.near(xy[near] + image @ cell, cutoff)
        j = near[found]
        shift = np.outer(np.where(i <= j, 1, -1), image)
        rows.append(np.column_stack([np.minimum(i, j), np.maximum(i, j), shift]))
    table = np.vstack(rows)
    if turns.any():
        table[:, 2:] += turns[table[:, 0]] - turns[table[:, 1]]
    return table


def nearest_ratios(xy: np.ndarray, cell: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """Return the least |r_ij| / (R_i + R_j) for each of two or more disks i in a reduced cell."""
    xy = into_cell(xy, cell)[0]
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=2))) @ cell
    images = (xy + shifts[:, None]).reshape(-1, 2)
    points, least = Points(images), np.full(len(xy), np.inf)
    waiting, cutoff = np.arange(len(xy)), 2.5 * radii.max()
    while waiting.size:
        image, found = points.near(xy[waiting], cutoff)
        i, j = waiting[found], image % len(xy)
        ratios = np.hypot(*(images[image] - xy[i]).T) / (radii[i] + radii[j])
        np.minimum.at(least, i[i != j], ratios[i != j])
        waiting, cutoff = np.flatnonzero(least * (radii + radii.max()) > cutoff), 2 * cutoff
    return least


def nearest(
    points: np.ndarray, places: np.ndarray, length: float, rank: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each place the distance to its `rank`-th nearest point, and that point.

    The box is a periodic square. There must be at least `rank` points, all in [0, length)².
    """
    if len(points) > _FEW:
        distances, indices = _tree(points, length).query(places, k=[rank])
        return distances[:, 0], indices[:, 0]
    apart = places[:, None] - points
    apart -= length * np.rint(apart / length)
    distances = np.hypot(apart[..., 0], apart[..., 1])
    indices = np.argpartition(distances, rank - 1)[:, rank - 1]
    return distances[np.arange(len(places)), indices], indices
