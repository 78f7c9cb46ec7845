"""Runs kernels over seeds, in worker processes."""
