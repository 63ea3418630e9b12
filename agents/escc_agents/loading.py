"""An agent by its name or its path."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from escc_agents.agent import Stored, locate
from escc_agents.dependencies import require_training
from escc_agents.general import general_policy
from escc_agents.tasks import Task, warn_of_unlearned
from escc_agents.weights import is_sb3_zip
from escc_env import InputError
from escc_env.files.reading import naming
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


class Zipped:
    """As `Stored`, for a zip of Stable-Baselines3's. Only its path can be sent to a worker."""

    def __init__(self, path: Path, envs: Sequence[object], allow_pickle: bool) -> None:
        if not allow_pickle:
            raise InputError(
                f"{path}: a Stable-Baselines3 zip can run code when it is loaded; "
                "if you trust it, pass --allow-pickle (allow_pickle=True in Python)"
            )
        self.path = path
        warn_of_unlearned(str(path), [(self._load(env)[1], env) for env in envs])

    def _load(self, env: object) -> tuple[Policy, tuple[Task, ...]]:
        require_training()
        from escc_agents.training.zipped import load_zipped

        with naming(self.path):
            return load_zipped(self.path, env)

    def __call__(self, env: object) -> Policy:
        return self._load(env)[0]
