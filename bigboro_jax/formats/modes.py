"""Write BigBoro's file of escape modes, in which each row is a mode: Δx₁ Δy₁ Δx₂ …"""

import numpy as np

from bigboro_jax.storage.atomic import PathLike, replacing


def write_modes(basis: np.ndarray, path: PathLike) -> None:
    with replacing(path) as temporary:
        np.savetxt(temporary, basis, fmt="%.17g")
