"""Solvers for static networks, and the baseline policies."""

from escc_solvers.bounding.episode import bound_j
from escc_solvers.policies.baselines import make_policy
from escc_solvers.policies.shortlisted import shortlist_policy
from escc_solvers.policies.teamed import team_policy
from escc_solvers.policies.tuning import tune_priced
from escc_solvers.policy import Policy
from escc_solvers.result import Result
from escc_solvers.seeds import TEST_SEEDS, TRAINING_SEEDS, VALIDATION_SEEDS
from escc_solvers.static.model_files import export_model
from escc_solvers.static.solving import solve

__all__ = [
    "TEST_SEEDS",
    "TRAINING_SEEDS",
    "VALIDATION_SEEDS",
    "Policy",
    "Result",
    "bound_j",
    "export_model",
    "make_policy",
    "shortlist_policy",
    "solve",
    "team_policy",
    "tune_priced",
]
