"""Compiled inner loops of the solvers and policies. Not public."""
