"""Raise a clear error on import if another module named `precise` hides our package."""

from importlib import import_module
from importlib.util import find_spec


def _check() -> None:
    spec = find_spec("precise")
    if spec is None:
        raise ImportError("bigboro-jax's package `precise` is missing. Install bigboro-jax again.")
    cause = None
    # A single file is never ours, and may be the user's script, which must not run again.
    if spec.submodule_search_locations is not None:
        try:
            if hasattr(import_module("precise"), "Recipe"):
                return
        except ImportError as error:
            if find_spec("numpy") is None:
                raise  # NumPy is all that our package needs, so this is the real cause.
            cause = error
    raise ImportError(
        f"another module named `precise` hides the one of bigboro-jax: {spec.origin or spec}. "
        "If it is yours, rename it. If it is the unrelated package from PyPI, uninstall that and "
        "install bigboro-jax again, or give each its own environment."
    ) from cause


_check()
