"""The arbitrary-precision package `precise`, under the library's own name."""

from precise import InputError, Notice, Packing, Recipe, construct, refine
from precise.contacts import check_no_overlap, close_pairs, contacts, deficit_angle, openings

__all__ = [
    "InputError",
    "Notice",
    "Packing",
    "Recipe",
    "check_no_overlap",
    "close_pairs",
    "construct",
    "contacts",
    "deficit_angle",
    "openings",
    "refine",
]
