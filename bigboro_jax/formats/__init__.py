"""The readers and writers of all our file formats."""

from bigboro_jax.formats.files import read_packing, write_packing

__all__ = ["read_packing", "write_packing"]
