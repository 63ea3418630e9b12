"""The baselines, and playing and tuning them."""
