"""Disjoint ranges of episode seeds, so that nothing is tuned on what it is scored on."""

TEST_SEEDS = range(1_000_000)
VALIDATION_SEEDS = range(1_000_000, 2_000_000)
TRAINING_SEEDS = range(2**32, 2**64)
"""Unseeded resets, and so all autoresets, use seeds from 2**63 and fall in this range too."""
