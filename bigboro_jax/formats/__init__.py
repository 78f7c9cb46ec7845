"""One module a file format."""

from bigboro_jax.formats.files import read_packing, write_packing

__all__ = ["read_packing", "write_packing"]
