"""Solvers for static networks, and the baseline policies."""

from escc_solvers.export import export_model
from escc_solvers.policies import make_policy
from escc_solvers.policy import Policy
from escc_solvers.result import Result
from escc_solvers.seeds import TEST_SEEDS, TRAINING_SEEDS, VALIDATION_SEEDS
from escc_solvers.solving import solve
from escc_solvers.tuning import tune_priced

__all__ = [
    "TEST_SEEDS",
    "TRAINING_SEEDS",
    "VALIDATION_SEEDS",
    "Policy",
    "Result",
    "export_model",
    "make_policy",
    "solve",
    "tune_priced",
]
