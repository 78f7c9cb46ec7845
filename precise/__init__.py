"""Packings and reference Markov chains at any precision. This package does not import JAX."""

from precise.construction import construct
from precise.errors import InputError, Notice
from precise.packing import Packing, Recipe
from precise.refinement import refine

__all__ = ["InputError", "Notice", "Packing", "Recipe", "construct", "refine"]
