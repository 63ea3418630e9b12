"""What a pair and a channel cost. Nothing here knows of time."""
