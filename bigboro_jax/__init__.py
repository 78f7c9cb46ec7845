"""Escape times of local Markov chains from jammed hard disks.

    import bigboro_jax as bb

    print(bb.escape_times(bb.construct(), bb.Forward(), "1e-30", runs=100))

`construct`, `jam` and `read_packing` give a packing, and `escape_times` and `run_sweep` measure
escapes from it. `run` samples equilibrium. These start worker processes, and do not import JAX
into yours. `bigboro_jax.functional` has pure JAX functions for your own `jit` and `vmap`.
"""

import lazy_loader as _lazy_loader

from bigboro_jax.runtime import namesake as _namesake  # noqa: F401
from bigboro_jax.storage.revision import VERSION as __version__  # noqa: F401

# The names in __init__.pyi load on first use, so `bigboro --help` waits for neither SciPy nor JAX.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
