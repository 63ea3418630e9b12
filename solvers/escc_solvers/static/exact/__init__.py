"""Branch-and-price. docs/solvers.md explains the method and why its bound holds."""
