"""The memory layout of the caged phase: the table that all runs share, and each run's disks.

Values have one entry a lane. The lanes' disks lie end to end in a `Store`, since the indices that
`vmap` would build cost more than the step.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from bigboro_jax.kernels.physics.frame import Pairs
from bigboro_jax.kernels.physics.vectors import Vec
from bigboro_jax.kernels.pytrees import INDEX, T, pytree, static
from bigboro_jax.kernels.xla import computed_once, put, take
from bigboro_jax.system.tables import OCTANTS, PairTable, octant

Store = Any  # a flat `Vec` for all disks of all lanes. Within a group of events it is `deferred`.


def column(values: T) -> T:
    return jax.tree.map(lambda array: array[:, None], values)


@pytree
class Layout:
    """The caged table, arranged so that the candidates of an event are one read."""

    candidates: Array  # rows × K
    rows: Array  # rows × 3K: x of the separations, their y, and the gaps, at u = 0
    pairs: Array  # rows·K × 2: the separations again
    reach: Array
    disks: int = static()
    on_cpu: bool = static()  # with few lanes
    group: int = static()  # of events, whose moves are written together

    @property
    def width(self) -> int:
        """K, the number of candidates in a row."""
        return self.candidates.shape[-1]

    def in_vectors(self, values: Array) -> bool:
        """Tell whether these lanes are stepped side by side on a CPU."""
        return self.on_cpu and len(values) > 1

    def vectorised(self, values: T) -> T:
        """Have the lanes' values computed in a vector loop, and not one by one in each use."""
        if not self.in_vectors(jax.tree.leaves(values)[0]):
            return values
        return computed_once(self.reach < 0, values)

    def stored(self, vectors: Vec) -> Store:
        """Flatten vectors that have the shape lanes × disks."""
        return jax.tree.map(jnp.ravel, vectors)

    def whole(self, store: Store) -> Vec:
        return jax.tree.map(lambda array: array.reshape(-1, self.disks), store)

    def _place(self, disk: Array) -> Array:
        return lax.broadcasted_iota(INDEX, disk.shape, 0) * INDEX(self.disks) + disk

    def read(self, store: Store, disk: Array) -> Vec:
        return take(store, self._place(disk))

    def written(self, store: Store, disk: Array, vector: Vec) -> Store:
        places = self._place(disk)
        if not self.on_cpu:
            return put(store, places, vector)

        places = self.vectorised(places)

        def write(array: Array, values: Array) -> Array:
            for lane in range(len(places)):
                array = lax.dynamic_update_slice(array, values[lane : lane + 1], (places[lane],))
            return array

        return jax.tree.map(write, store, vector)

    def row(self, disk: Array, heading: Vec) -> Array:
        return INDEX(OCTANTS) * disk + octant(heading.x, heading.y).astype(INDEX)

    def disk(self, row: Array) -> Array:
        return row // INDEX(OCTANTS)

    def around(self, u: Store, row: Array, at: Vec) -> Pairs:
        """Return a row's candidates, as seen from the displacement `at`."""
        disk, rest = take((self.candidates, self.rows), row)
        x, y, gap = (rest[:, n * self.width : (n + 1) * self.width] for n in range(3))
        return Pairs(disk, Vec(x, y), gap).shifted(self.read(u, disk) - column(at))

    def gap(self, row: Array, slot: Array) -> Array:
        """Return one candidate's gap at u = 0."""
        return take(self.rows.ravel(), (3 * row + 2) * INDEX(self.width) + slot)

    def pair(self, row: Array, slot: Array) -> tuple[Array, Vec]:
        """Return one candidate, and its separation at u = 0."""
        place = row * INDEX(self.width) + slot
        pair = take(self.pairs, place)
        return take(self.candidates.ravel(), place), Vec(pair[:, 0], pair[:, 1])


def layout_of(table: PairTable, in_turns: bool, group: int = 1) -> Layout:
    on_host: Any = Layout
    return on_host(
        candidates=table.disk,
        rows=np.hstack([table.separation[..., 0], table.separation[..., 1], table.gap]),
        pairs=table.separation.reshape(-1, 2),
        reach=np.float64(table.reach),
        disks=len(table.disk) // OCTANTS,
        on_cpu=in_turns,
        group=group,
    )
