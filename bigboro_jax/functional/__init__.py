"""Pure functions for your own `jit`, `vmap` and `scan`: whole escape runs, and single steps.

This package imports JAX into your process, and needs its 64-bit mode.
"""

from bigboro_jax.functional.batches import Escapes, escape_batch, escape_problem
from bigboro_jax.functional.chains import MarkovChain, markov_chain
from bigboro_jax.functional.process import configure_xla
from bigboro_jax.kernels.state import Status

__all__ = [
    "Escapes",
    "MarkovChain",
    "Status",
    "configure_xla",
    "escape_batch",
    "escape_problem",
    "markov_chain",
]
