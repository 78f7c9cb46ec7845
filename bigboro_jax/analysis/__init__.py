"""Geometry of packings, statistics and cross-checks."""
