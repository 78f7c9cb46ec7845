"""Vectors, pairs, gaps, flight times and rules. Each formula of the fast engine stands once."""
