"""Owning, stepping and reading batches of episodes."""
