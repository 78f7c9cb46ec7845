"""Runs from a relaxed packing to its escape."""
