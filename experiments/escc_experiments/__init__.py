"""Comparing policies, sweeping scenarios, and the `escc` command."""

from escc_experiments.comparison import Comparison
from escc_experiments.evaluation import evaluate, sweep
from escc_experiments.plotting import plot_sweep
from escc_experiments.precompiling import precompile
from escc_experiments.running.named_policies import batched, on_shortlist
from escc_experiments.saved import load_results
from escc_experiments.training import train_seeds

__all__ = [
    "Comparison",
    "batched",
    "evaluate",
    "load_results",
    "on_shortlist",
    "plot_sweep",
    "precompile",
    "sweep",
    "train_seeds",
]
