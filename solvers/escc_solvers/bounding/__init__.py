"""The bound of an episode, compiled from end to end."""
