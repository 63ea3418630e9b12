"""An agent in one of Stable-Baselines3's own zip files, which the user has chosen to trust."""

from pathlib import Path
from typing import Any

from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.dqn.policies import DQNPolicy

from escc_env import ESCCEnv, ESCCVectorEnv, InputError
from escc_env.lowlevel.episodes import Observation, observation_space, simulator_of
from escc_solvers.policy import Policy


class ZippedAgent(Policy):
    """Plays deterministically, and with masks if the algorithm takes them."""

    def __init__(self, path: Path, env: ESCCEnv | ESCCVectorEnv) -> None:
        try:
            data: Any = load_from_zip_file(path, device="cpu")[0]
            self.masked = issubclass(data["policy_class"], MaskableActorCriticPolicy)
            # PPO's loader reads A2C's files too, as they share their policies.
            other: Any = DQN if issubclass(data["policy_class"], DQNPolicy) else PPO
            self.model = (MaskablePPO if self.masked else other).load(path, device="cpu")
        except Exception as error:
            raise InputError(f"is no MaskablePPO, PPO, A2C or DQN model: {error!r}") from None
        if self.model.observation_space != observation_space(simulator_of(env)):
            raise InputError("the model was trained on another observation space or size")

    def __call__(self, observation: Observation, info: dict[str, Any] | None = None) -> Any:
        masks: dict[str, Any] = {"action_masks": observation["mask"] > 0} if self.masked else {}
        actions, _ = self.model.predict(observation, deterministic=True, **masks)
        return actions if actions.ndim else int(actions)
