"""Estimates and fits with error bars."""
