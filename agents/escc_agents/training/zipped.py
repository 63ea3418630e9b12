"""An agent in one of Stable-Baselines3's own zip files, which the user has chosen to trust."""

from pathlib import Path
from typing import Any

from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.dqn.policies import DQNPolicy

from escc_agents.agent import Agent
from escc_agents.interfaces import space_of
from escc_agents.sb3_models import Model
from escc_agents.tasks import ALL_TASKS, Task
from escc_agents.training.export import export_weights, noted_tasks
from escc_agents.training.policies import SCORING_POLICIES
from escc_env import InputError
from escc_solvers.policy import Policy


def load_zipped(path: Path, env: object) -> tuple[Policy, tuple[Task, ...]]:
    """The policy, and the tasks that it may have learned."""
    try:
        data: Any = load_from_zip_file(path, device="cpu")[0]
        # PPO's loader reads A2C's files too, as they share their policies.
        other: Any = DQN if issubclass(data["policy_class"], DQNPolicy) else PPO
        masked = issubclass(data["policy_class"], MaskableActorCriticPolicy)
        # Loading with the stored seed would seed the caller's global generators again.
        loader = MaskablePPO if masked else other
        model = loader.load(path, device="cpu", custom_objects={"seed": None})
    except Exception as error:
        raise InputError(f"is no MaskablePPO, PPO, A2C or DQN model: {error!r}") from None
    if type(model.policy) in SCORING_POLICIES and model.observation_space != space_of(env):
        weights = export_weights(model)
        return Agent(weights).fitted_to(env), weights.tasks  # it runs at any size
    return Model(model)(env), noted_tasks(model) or ALL_TASKS
