"""Solvers for the pairs of one moment."""
