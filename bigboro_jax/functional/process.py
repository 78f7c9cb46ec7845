"""What the kernels need of the caller's process."""

import warnings

import jax
from jax._src import xla_bridge  # JAX has no public way to ask whether it has started.

from bigboro_jax.runtime import xla
from precise import InputError, Notice


def require_doubles() -> None:
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError("the kernels need doubles. Call them under `with jax.enable_x64():`.")


def configure_xla() -> bool:
    """Give this process the XLA options of the workers, which make loops on a CPU much faster.

    Call it before JAX first computes. It extends XLA_FLAGS, and changes no other setting. It
    returns whether the options are in effect, and gives a notice if they are not.
    """
    if not xla_bridge.backends_are_initialized():
        xla.add_loop_options()
    if xla.has_loop_options():
        return True
    warnings.warn(
        "it is too late for configure_xla(), as JAX has already computed. Call it first. "
        "Results are right all the same, but slower.",
        Notice,
        stacklevel=2,
    )
    return False
