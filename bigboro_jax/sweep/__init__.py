"""Grids of escape runs that can be resumed."""
