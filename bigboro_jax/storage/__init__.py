"""Atomic writes, checkpoints, and what tells whether stored runs belong to the present code."""
