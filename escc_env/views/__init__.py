"""What a step shows: observations, rewards and `info`."""
