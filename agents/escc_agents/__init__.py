"""Learned agents: `load_agent` needs numpy alone, the rest the `[train]` extra."""

import importlib
from typing import TYPE_CHECKING, Any

from escc_agents.dependencies import require_training
from escc_agents.loading import load_agent
from escc_agents.scenario_family import family

if TYPE_CHECKING:
    from escc_agents.training.export import export_agent
    from escc_agents.training.policies import MaskableScoringPolicy
    from escc_agents.training.run import train
    from escc_agents.training.vec_env import ChargedReward, ESCCVecEnv

__all__ = [
    "ChargedReward",
    "ESCCVecEnv",
    "MaskableScoringPolicy",
    "export_agent",
    "family",
    "load_agent",
    "train",
]

_NEED_TORCH = {
    "ChargedReward": "vec_env",
    "ESCCVecEnv": "vec_env",
    "MaskableScoringPolicy": "policies",
    "export_agent": "export",
    "train": "run",
}


def __getattr__(name: str) -> Any:
    if name not in _NEED_TORCH:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    require_training()
    return getattr(importlib.import_module(f"{__name__}.training.{_NEED_TORCH[name]}"), name)
