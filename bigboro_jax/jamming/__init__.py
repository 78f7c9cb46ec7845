"""Jammed packings of hard disks, and the sparser ones that are left when disks are removed."""

from bigboro_jax.jamming.compression import jam
from bigboro_jax.jamming.thinning import thin

__all__ = ["jam", "thin"]
