"""Figures and films. None of them needs a display."""
