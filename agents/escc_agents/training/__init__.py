"""Training on Stable-Baselines3. The public names are in `escc_agents`."""
