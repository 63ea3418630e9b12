"""Between a Stable-Baselines3 policy's weights and a stored agent's numpy arrays."""

import os
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.torch_layers import CombinedExtractor, FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy
from torch import Tensor, nn

from escc_agents.agent import locate
from escc_agents.interfaces import check_plays_bare, learned_on
from escc_agents.sb3_models import is_model, network_of
from escc_agents.scoring import finds_own_unit, reads_optional_keys
from escc_agents.shortlist_agents import shapes_fitting, shortlist_ends
from escc_agents.tasks import ALL_TASKS, Task, tasks_of, tasks_showing
from escc_agents.training.policies import SCORING_POLICIES, Scorer
from escc_agents.weights import SHORTLIST, AgentWeights, is_sb3_zip, load_weights, save_weights
from escc_env import InputError
from escc_env.support.aliases import StrPath
from escc_env.support.digests import digest
from escc_env.support.errors import show

ACTIVATIONS = {nn.Tanh: "tanh", nn.ReLU: "relu"}


def _numpy(tensor: Tensor) -> Any:
    return tensor.detach().cpu().numpy().copy()


def noted_tasks(model: Any) -> tuple[Task, ...]:
    return tuple(Task(*row) for row in getattr(model, "escc_tasks", ()))


def learned_tasks(model: Any) -> tuple[Task, ...]:
    """As `train` noted them; else those of the model's environments, or all that its spaces fit."""
    if noted := noted_tasks(model):
        return noted
    env = getattr(model, "env", None)
    if env is not None and hasattr(env.unwrapped, "envs") and env.has_attr("scenario"):
        return tasks_of({id(scenario): scenario for scenario in env.get_attr("scenario")}.values())
    if ends := shortlist_ends(model):
        extras, (_, _, reviews) = next(shapes_fitting(*ends))
        if any(shown := (reviews, extras.levels > 0, extras.batteries)):
            return tuple(t for t in ALL_TASKS if (t.reviews, t.levels, t.batteries) == shown)
    return tasks_showing(list(getattr(model.observation_space, "spaces", ())))


def perceptron_layers(policy: Any) -> list[nn.Linear]:
    """Those that choose the action."""
    is_q = isinstance(policy, DQNPolicy)
    stack = policy.q_net.q_net if is_q else [*policy.mlp_extractor.policy_net, policy.action_net]
    return [module for module in stack if isinstance(module, nn.Linear)]


def export_weights(model: Any) -> AgentWeights:
    """The weights that choose a model's actions."""
    policy = network_of(model)
    is_q = isinstance(policy, DQNPolicy)
    extractor = getattr(policy.q_net if is_q else policy, "features_extractor", None)
    if type(policy) in SCORING_POLICIES and extractor is not None:
        arrays = {name: _numpy(layer) for name, layer in extractor.layers.items()}
        if extractor.unit_w is not None:
            arrays["unit_w"] = np.array(extractor.unit_w, np.float32)
        return AgentWeights("scoring", arrays, learned_tasks(model))
    on_shortlist = shortlist_ends(policy) is not None
    if (
        not type(policy).__module__.startswith(
            ("stable_baselines3.", "sb3_contrib.common.maskable.")
        )
        or type(extractor) is not (FlattenExtractor if on_shortlist else CombinedExtractor)
        or policy.activation_fn not in ACTIVATIONS
    ):
        raise InputError(
            "model: numpy can run only the scoring network, or SB3's own perceptron with Tanh or "
            "ReLU, on the shortlist or on ESCC-v0's dict"
        )
    arrays = {}
    for n, layer in enumerate(perceptron_layers(policy)):
        arrays |= {f"weight_{n}": _numpy(layer.weight).T, f"bias_{n}": _numpy(layer.bias)}
    return AgentWeights(
        SHORTLIST * on_shortlist + ACTIVATIONS[policy.activation_fn], arrays, learned_tasks(model)
    )


def export_agent(model: Any, path: StrPath) -> None:
    """Write an SB3 model's weights as a `.npz` file, which `load_agent` runs without torch."""
    if not is_model(model):
        raise InputError(f"model: must be a Stable-Baselines3 model, got {show(model)}")
    check_plays_bare(learned_on(model))
    save_weights(export_weights(model), path)


SCORING = ("scoring", "general")


def read_weights(option: str, agent: StrPath | AgentWeights) -> AgentWeights:
    if isinstance(agent, AgentWeights):
        return agent
    if not isinstance(agent, str | os.PathLike):
        raise InputError(f"{option}: must name a stored agent, such as general; got {show(agent)}")
    if is_sb3_zip(path := locate(agent)):
        raise InputError(f"{option}: {path} is no weights file; make one with export_agent")
    return load_weights(path)


def digest_of(weights: AgentWeights) -> str:
    return digest(b"".join(array.tobytes() for _, array in sorted(weights.arrays.items())))


def options_for(weights: AgentWeights, network: object, own_options: object) -> dict[str, Any]:
    """The policy's keywords that give it the layers of these weights."""
    kind = weights.kind
    kind = "general" if finds_own_unit(weights.arrays) else kind
    needed = kind if kind in SCORING else "shortlist" if kind.startswith(SHORTLIST) else "stock"
    if network != needed or own_options:
        raise InputError(f"start: these weights need network={needed!r}, and no policy_kwargs")
    if kind in SCORING:
        return {"optional": reads_optional_keys(weights.arrays)}
    widths = [len(weights.arrays[f"bias_{n}"]) for n in range(len(weights.arrays) // 2 - 1)]
    activation = next(layer for layer, name in ACTIVATIONS.items() if kind.endswith(name))
    return {"net_arch": widths, "activation_fn": activation}


@torch.no_grad()
def start_from(weights: AgentWeights, policy: Any) -> None:
    """What the weights lack starts at 0, and so has no effect. The critic starts from nothing."""
    arrays = {name: torch.tensor(array) for name, array in weights.arrays.items()}
    if weights.kind == "scoring":
        for scorer in (module for module in policy.modules() if isinstance(module, Scorer)):
            for name, layer in scorer.layers.items():
                layer.zero_()
                if name in arrays:
                    layer[: len(arrays[name])] = arrays[name]
        return
    layers = perceptron_layers(policy)
    if (ends := (layers[0].in_features, layers[-1].out_features)) != weights.ends:
        raise InputError(
            "start: has {} inputs and {} actions, but this scenario has {} and {}".format(
                *weights.ends, *ends
            )
        )
    for n, layer in enumerate(layers):
        layer.weight[:], layer.bias[:] = arrays[f"weight_{n}"].T, arrays[f"bias_{n}"]
    if hasattr(policy, "q_net_target"):
        policy.q_net_target.load_state_dict(policy.q_net.state_dict())
