"""Where the tight phase finds its numbers: the table that all runs share, and each run's disks.

Values have one entry a lane. The lanes' disks lie end to end in a `Store`, since the indices that
`vmap` would build cost more than the step.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from bigboro_jax.kernels.arrays import INDEX, T, Vec, pytree, static, take
from bigboro_jax.kernels.frame import Pairs
from bigboro_jax.system.tight_table import CANDIDATES, OCTANTS, octant

# A vector for each disk of each lane: a flat `Vec` on a CPU, and rows of x and y on a GPU, where
# one array takes one launch to write.
Store = Any


def column(values: T) -> T:
    return jax.tree.map(lambda array: array[:, None], values)


@pytree
class Layout:
    """A `TightTable`, or several end to end, arranged so that each look is one read."""

    candidates: Array  # rows × CANDIDATES
    rows: Array  # rows × 3·CANDIDATES: x of the separations, their y, and the gaps, at u = 0
    pairs: Array  # rows·CANDIDATES × 2: the separations again
    first: Array | None  # for each lane, the row at which its table begins; None if there is one
    disks: int = static()
    on_cpu: bool = static()  # with few lanes

    def in_vectors(self, values: Array) -> bool:
        """Whether these lanes are stepped side by side on a CPU."""
        return self.on_cpu and len(values) > 1

    def stored(self, vectors: Vec) -> Store:
        """From lanes × disks."""
        flat = jax.tree.map(jnp.ravel, vectors)
        return flat if self.on_cpu else jnp.stack([flat.x, flat.y], axis=1)

    def whole(self, store: Store) -> Vec:
        flat = store if self.on_cpu else Vec(store[:, 0], store[:, 1])
        return jax.tree.map(lambda array: array.reshape(-1, self.disks), flat)

    def _place(self, disk: Array) -> Array:
        return lax.broadcasted_iota(INDEX, disk.shape, 0) * INDEX(self.disks) + disk

    def read(self, store: Store, disk: Array) -> Vec:
        found = take(store, self._place(disk))
        return found if self.on_cpu else Vec(found[..., 0], found[..., 1])

    def written(self, store: Store, disk: Array, vector: Vec) -> Store:
        places = self._place(disk)
        if not self.on_cpu:
            values = jnp.stack([vector.x, vector.y], axis=1)
            return store.at[places].set(values, mode="promise_in_bounds", unique_indices=True)

        def write(array: Array, values: Array) -> Array:
            for lane in range(len(places)):
                array = lax.dynamic_update_slice(array, values[lane : lane + 1], (places[lane],))
            return array

        return jax.tree.map(write, store, vector)

    def row(self, disk: Array, heading: Vec) -> Array:
        return INDEX(OCTANTS) * disk + octant(heading.x, heading.y).astype(INDEX)

    def disk(self, row: Array) -> Array:
        return row // INDEX(OCTANTS)

    def _shared(self, row: Array) -> Array:
        return row if self.first is None else row + self.first

    def around(self, u: Store, row: Array, at: Vec) -> Pairs:
        """A row's candidates, seen from the displacement `at`."""
        disk, rest = take((self.candidates, self.rows), self._shared(row))
        x, y, gap = (rest[:, n * CANDIDATES : (n + 1) * CANDIDATES] for n in range(3))
        return Pairs(disk, Vec(x, y), gap).shifted(self.read(u, disk) - column(at))

    def pair(self, row: Array, slot: Array) -> tuple[Array, Vec]:
        """One candidate, and its separation at u = 0."""
        place = self._shared(row) * INDEX(CANDIDATES) + slot
        pair = take(self.pairs, place)
        return take(self.candidates.ravel(), place), Vec(pair[:, 0], pair[:, 1])
