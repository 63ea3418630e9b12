"""The algorithms on offer, and their hyperparameters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from escc_agents.training.policies import (
    SCORING_POLICIES,
    MaskableScoringPolicy,
    ScoringPolicy,
    ScoringQPolicy,
)
from escc_agents.training.rollouts import RolloutFitting
from escc_env import InputError
from escc_env.support.errors import describe_error, printable, show, unknown
from escc_env.support.user_code import import_named, names_code


class Algorithm(NamedTuple):
    model: Any
    scoring_policy: type
    envs: int
    learning_rate: float
    sharpness: float
    """Logit, or for DQN action value, per unit of power at the start."""
    options: dict[str, Any]


_ON_POLICY = {"gamma": 1.0, "gae_lambda": 0.75, "vf_coef": 0.1}
_PPO = _ON_POLICY | {"n_steps": 32, "batch_size": 512, "n_epochs": 1}
_ROLLOUTS = {"n_steps": 4, "batch_size": 512, "n_epochs": 4, "max_grad_norm": 50.0}
_DQN = {
    "gamma": 0.99,
    "buffer_size": 100_000,
    "batch_size": 256,
    "train_freq": 4,
    "learning_starts": 1000,
    "target_update_interval": 10_000,
    "exploration_initial_eps": 0.2,
    "exploration_final_eps": 0.01,
}

ALGORITHMS = {
    "maskable-ppo": Algorithm(MaskablePPO, MaskableScoringPolicy, 512, 1e-3, 10.0, _PPO),
    "ppo": Algorithm(PPO, ScoringPolicy, 512, 1e-3, 10.0, _PPO),
    "a2c": Algorithm(A2C, ScoringPolicy, 128, 3e-4, 10.0, _ON_POLICY | {"n_steps": 16}),
    "dqn": Algorithm(DQN, ScoringQPolicy, 32, 3e-4, 1.0, _DQN),
    "rollouts": Algorithm(RolloutFitting, MaskableScoringPolicy, 512, 7e-4, 10.0, _ROLLOUTS),
}


ON_SHORTLIST = ALGORITHMS | {
    name: ALGORITHMS[name]._replace(envs=128, options=_PPO | {"n_epochs": 4})
    for name in ("maskable-ppo", "ppo")
}
"""A perceptron that starts from nothing needs more passes than the scoring network."""
_FARSIGHTED = {"gamma": 0.98, "gae_lambda": 0.9}
"""With reviews or batteries, a dozen steps pass before a choice shows what it is worth."""
NETWORKS = ("scoring", "shortlist", "stock", "general")
"""The last is the scoring network that finds its own unit of power."""


def recipe_for(algorithm: str, shortlist: bool, farsighted: bool) -> Algorithm:
    recipe = (ON_SHORTLIST if shortlist else ALGORITHMS)[algorithm]
    if farsighted and "gae_lambda" in recipe.options:
        return recipe._replace(options=recipe.options | _FARSIGHTED)
    return recipe


def policy_class(algorithm: str, network: str | type) -> Any:
    """The class for one of `NETWORKS`, `module:Class` or the user's class itself."""
    if algorithm not in ALGORITHMS:
        raise InputError(unknown("algorithm", algorithm, ALGORITHMS))
    aliases = ALGORITHMS[algorithm].model.policy_aliases
    base, scoring = aliases["MlpPolicy"], ALGORITHMS[algorithm].scoring_policy
    known = dict(zip(NETWORKS, (scoring, base, aliases["MultiInputPolicy"], scoring)))
    if isinstance(network, str) and not names_code(network):
        if network not in known:
            raise InputError(unknown("network", network, [*known, "module:Class"]))
        return known[network]
    given = import_named("network", network) if isinstance(network, str) else network
    if not (isinstance(given, type) and issubclass(given, base)):
        raise InputError(
            f"network: {algorithm} needs a subclass of {base.__name__}, got {show(given)}"
        )
    return given


def build_model(
    algorithm: Algorithm,
    policy: type,
    options: Mapping[str, Any],
    env: VecEnv,
    unit_w: float | None,
    seed: int,
    layers: Mapping[str, Any],
) -> Any:
    """`layers` are those of the weights that it will start from, if any."""
    if issubclass(policy, SCORING_POLICIES):
        scales = {"unit_w": unit_w, "sharpness": algorithm.sharpness}
        options = {"features_extractor_kwargs": {**scales, **layers}, **options}
    else:
        options = {**layers, **options}
    try:
        return algorithm.model(
            policy,
            env,
            learning_rate=LinearSchedule(
                algorithm.learning_rate, 0.02 * algorithm.learning_rate, 1.0
            ),
            policy_kwargs=dict(options),
            seed=seed,
            device="cpu",
            **algorithm.options,
        )
    except Exception as error:
        cause = printable(describe_error(error))
        raise InputError(f"network: {policy.__name__} cannot be built: {cause}") from error
