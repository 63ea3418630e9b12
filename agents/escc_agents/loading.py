"""An agent by its name or its path."""

from typing import Any

from escc_agents.agent import Stored, Zipped, locate
from escc_agents.general import general_policy
from escc_agents.weights import is_sb3_zip
from escc_env import InputError
from escc_env.support.aliases import StrPath
from escc_solvers.policy import Policy


def load_agent(
    name_or_path: StrPath, env: object, *, allow_pickle: bool = False, **options: Any
) -> Policy:
    """The agent `"general"`, or the one in a run's folder or a weights file.

    `general` corrects `tuned`, and fits itself to the scenario, once in a process. It takes the
    fit's `seed`, or a `trust` from 0 to 1 in place of the fitted one. 1 is the bare network.

    Your own agents play bare, and warn if they were not trained under the environment's rules.
    A zip file saved by Stable-Baselines3 can run code when it is opened, so it needs
    `allow_pickle=True`.
    """
    if name_or_path == "general":
        return general_policy(env, **options)
    path = locate(name_or_path)
    for option in options:
        raise InputError(f"{option}: only general takes options")
    return (Zipped(path, [env], allow_pickle) if is_sb3_zip(path) else Stored(path, [env]))(env)
