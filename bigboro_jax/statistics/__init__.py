"""Estimates with error bars, from one sample or one series."""
