"""The view of a configuration that is passed to a user's criterion or observable."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from bigboro_jax.kernels.physics.frame import Pairs
from bigboro_jax.kernels.physics.vectors import Vec, vec
from bigboro_jax.kernels.pytrees import INDEX, double, pytree
from bigboro_jax.kernels.xla import take
from bigboro_jax.system.relaxation import System
from precise import InputError


@pytree
class View:
    """One configuration as JAX arrays, in the packing's units, for `until` and `observe`.

    Only the arrays that you use are computed.

    Attributes:
        positions: The centres in the box, as N × 2.
        displacements: Their displacements from the start, which are never wrapped.
        gaps: For each contact of the starting packing, the distance between the two surfaces, to
            full relative precision.
        radii: The N radii.
        box: The cell vectors as rows.
    """

    displacements: Array
    positions: Array
    gaps: Array
    radii: Array
    box: Array


@pytree
class Scene:
    """The constants from which displacements give a `View`. `unit` converts to the user's units."""

    start: Array
    radii: Array
    box: Array
    first: Array  # the first disk of each contact
    contacts: Pairs
    unit: Array

    def view(self, u: Vec) -> View:
        moved = jnp.stack([u.x, u.y], axis=-1)
        fractions = (self.start + moved) @ _inverse(self.box) % 1
        # A tiny negative fraction wraps to 1 itself.
        inside = jnp.where(fractions < 1, fractions, 0) @ self.box
        second = self.contacts.disk
        squares = self.contacts.shifted(take(u, second) - take(u, self.first)).gap
        touching = take(self.radii, self.first) + take(self.radii, second)
        gaps = squares / (jnp.sqrt(squares + touching**2) + touching)
        return View(*(self.unit * part for part in (moved, inside, gaps, self.radii, self.box)))


def _inverse(box: Array) -> Array:
    (a, b), (c, d) = box
    return jnp.array([[d, -b], [-c, a]]) / (a * d - b * c)


def scene_of(system: System) -> Scene:
    first, second, separation, gap = system.contacts or _NO_CONTACTS
    on_host: Any = Scene
    return on_host(
        start=system.xy,
        radii=system.radii,
        box=system.box,
        first=first,
        contacts=Pairs(second, vec(separation), gap),  # type: ignore[arg-type]
        unit=double(float(system.unit)),
    )


_NO_CONTACTS: Any = np.zeros(0, INDEX), np.zeros(0, INDEX), np.zeros((0, 2)), np.zeros(0)


def blank_view(disks: int, contacts: int) -> View:
    """Return a view that has only the shapes of its arrays, with which a function is traced."""
    shapes = (disks, 2), (disks, 2), (contacts,), (disks,), (2, 2)
    return View(*(jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes))  # type: ignore[arg-type]


@contextmanager
def explaining(name: str, advice: str) -> Iterator[None]:
    """Turn an error in the tracing of a user's function into one that says what to do."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = (str(error).strip().splitlines() or [""])[0]
        raise InputError(
            f"JAX cannot trace `{name}` ({type(error).__name__}: {cause}). {advice} "
            "Use jax.numpy, and jnp.where in place of `if`."
        ) from error


def shapes_of(name: str, function: Callable[[View], Any], scene: Scene | View) -> Any:
    """Return the shapes of what a user's function returns. Refuse one that JAX cannot trace."""
    view = scene if isinstance(scene, View) else blank_view(len(scene.start), len(scene.first))
    arrays = "displacements, positions, gaps, radii and box"
    with explaining(name, f"It is called with a view that has {arrays}, and must return arrays."):
        return jax.eval_shape(lambda view: function(view), view)


def check_function(name: str, function: Callable[[View], Any], scene: Scene | View) -> int:
    """Refuse an "until" or "observe" that returns the wrong thing. Count the numbers returned."""
    found = shapes_of(name, function, scene)
    is_array = isinstance(found, jax.ShapeDtypeStruct)
    what = f"{found.dtype} of shape {found.shape}" if is_array else repr(found)
    if name == "until" and not (is_array and found.shape == () and found.dtype == bool):
        raise InputError(
            f"`until` must return one true or false, not {what}. Compare with a threshold, and "
            "reduce an array with .any() or .max()."
        )
    if not jax.tree.leaves(found):
        raise InputError(f"`{name}` must return an array, or a dict or tuple of them, not {what}.")
    return sum(leaf.size for leaf in jax.tree.leaves(found))
