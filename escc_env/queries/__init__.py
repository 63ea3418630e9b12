"""What can be asked of a running episode, beside a step."""
