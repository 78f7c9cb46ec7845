"""Böröczky packings and reference Markov chains at any precision. Does not import JAX."""

from precise.errors import InputError, Notice
from precise.packing import Packing

__all__ = ["InputError", "Notice", "Packing"]
