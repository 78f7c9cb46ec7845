"""Which code made a run, as sweep folders and checkpoints record it."""

from functools import cache

# Raise it whenever a seed gives other runs. `test_revision.py` pins some, and so tells.
REVISION = "4"


@cache
def own_version() -> str:
    from importlib import metadata

    try:
        return metadata.version("bigboro-jax")
    except metadata.PackageNotFoundError:  # A checkout on the path, which was never installed.
        return "0+unknown"
