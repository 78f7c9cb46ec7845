"""Which points are near which, in doubles.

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

    def pairs(self, reach: float) -> np.ndarray:
        """Rows (i, j) with i < j, of the points that are at most `reach` apart."""
        if self._tree is not None:
            return self._tree.query_pairs(reach, output_type="ndarray")
        i, j = self.near(self._xy, reach)
        return np.column_stack([i, j])[i < j]

    def near(self, others: np.ndarray, reach: float) -> tuple[np.ndarray, ...]:
        """Arrays i and j, such that point i is at most `reach` from `others[j]`."""
        if self._tree is not None:
            found = self._tree.sparse_distance_matrix(_tree(others), reach, output_type="ndarray")
            return found["i"], found["j"]
        dx, dy = (np.subtract.outer(self._xy[:, axis], others[:, axis]) for axis in (0, 1))
        return np.nonzero(np.hypot(dx, dy) <= reach)

    def least_distance(self) -> float:
        """The distance between the two closest points, which is infinite if there is only one."""
        if self._tree is not None:
            return float(self._tree.query(self._tree.data[self._tree.indices], k=[2])[0].min())
        dx, dy = (np.subtract.outer(axis, axis) for axis in self._xy.T)
        return float(np.hypot(dx, dy)[np.triu_indices(len(dx), 1)].min(initial=np.inf))


def into_cell(xy: np.ndarray, cell: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The images of the points inside the cell, and how many cell vectors were taken off each."""
    turns = np.floor(xy @ np.linalg.inv(cell))
    return xy - turns @ cell, turns.astype(int)


def periodic_pairs(xy: np.ndarray, cell: np.ndarray, reach: float) -> np.ndarray:
    """Rows (i, j, m, n) with i ≤ j: point j, moved by (m, n) @ cell, is within `reach` of point i.

    A reduced cell needs the fewest images.
    """
    xy, turns = into_cell(xy, cell)
    points, inverse = Points(xy), np.linalg.inv(cell)
    inside = points.pairs(reach)
    rows = [np.hstack([inside, np.zeros_like(inside)])]
    fractions, margins = xy @ inverse, reach * np.hypot(*inverse) + 1e-9
    edge = np.flatnonzero((np.abs(fractions - 0.5) > 0.5 - margins).any(axis=1))
    across, up = np.ceil(margins).astype(int).tolist()
    for image in itertools.product(range(across + 1), range(-up, up + 1)):
        if image <= (0, 0):
            continue  # The opposite image finds the same pairs.
        near = edge[(np.abs(fractions[edge] + image - 0.5) < 0.5 + margins).all(axis=1)]
        i, found = points.near(xy[near] + image @ cell, reach)
        j = near[found]
        shift = np.outer(np.where(i <= j, 1, -1), image)
        rows.append(np.column_stack([np.minimum(i, j), np.maximum(i, j), shift]))
    table = np.vstack(rows)
    if turns.any():
        table[:, 2:] += turns[table[:, 0]] - turns[table[:, 1]]
    return table


def nearest_ratios(xy: np.ndarray, cell: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """For each of two or more disks i, the least |r_ij| / (R_i + R_j). The cell must be reduced."""
    xy = into_cell(xy, cell)[0]
    shifts = np.array(list(itertools.product((-1, 0, 1), repeat=2))) @ cell
    images = (xy + shifts[:, None]).reshape(-1, 2)
    points, least = Points(images), np.full(len(xy), np.inf)
    waiting, reach = np.arange(len(xy)), 2.5 * radii.max()
    while waiting.size:
        image, found = points.near(xy[waiting], reach)
        i, j = waiting[found], image % len(xy)
        ratios = np.hypot(*(images[image] - xy[i]).T) / (radii[i] + radii[j])
        np.minimum.at(least, i[i != j], ratios[i != j])
        waiting, reach = np.flatnonzero(least * (radii + radii.max()) > reach), 2 * reach
    return least


def nearest(
    points: np.ndarray, places: np.ndarray, length: float, rank: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """For each place, the distance to its `rank`-th nearest point on the torus, and that point.

    There must be at least `rank` points, all in [0, length)².
    """
    if len(points) > _FEW:
        distances, indices = _tree(points, length).query(places, k=[rank])
        return distances[:, 0], indices[:, 0]
    apart = places[:, None] - points
    apart -= length * np.rint(apart / length)
    distances = np.hypot(apart[..., 0], apart[..., 1])
    indices = np.argpartition(distances, rank - 1)[:, rank - 1]
    return distances[np.arange(len(places)), indices], indices
