"""Let only one process open the accelerators, and only if the machine may have any."""

import os
from functools import cache
from importlib.metadata import entry_points
from importlib.util import find_spec

STAND_IN = "BIGBORO_STAND_IN_LANES"  # If set to n, CPU devices act as accelerators of width n.
RESOURCE = "GPU"  # A Dask worker offers its devices as this resource.


class NoDevice(OSError):
    """There is no accelerator that the kernels could use."""


class DeviceFailed(OSError):
    """An accelerator that was opened has failed in its work."""


@cache
def has_plugin() -> bool:
    return any(map(find_spec, ["jax_plugins", "libtpu"])) or bool(entry_points(group="jax_plugins"))


def may_have_device() -> bool:
    """Say whether there may be an accelerator, without the second that starting JAX takes."""
    if os.environ.get(STAND_IN):
        return True
    if platforms := os.environ.get("JAX_PLATFORMS"):
        return platforms.split(",")[0].strip() != "cpu"  # JAX uses the first.
    return has_plugin()


def environment(for_device: bool) -> dict[str, str]:
    """Return the environment variables that a worker gets in place of the caller's."""
    if for_device:
        # Its threads feed the devices, and compile for them.
        return {"PJRT_NPROC": os.environ.get("PJRT_NPROC", "8")}
    return {"JAX_PLATFORMS": "cpu", "JAX_PLATFORM_NAME": "cpu"}
