"""Escape times of local Markov chains from jammed hard disks."""
