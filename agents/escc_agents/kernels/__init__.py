"""Compiled parts of training. Not public."""
