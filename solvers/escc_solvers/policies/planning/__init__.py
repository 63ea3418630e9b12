"""The planners: `lookahead`, which is fair, and `hindsight`, which knows the future."""
