"""Kernels that step many escape runs side by side in the vectors of a core, or on a GPU."""
