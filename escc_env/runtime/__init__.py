"""Owning batches of episodes, and stepping them."""
