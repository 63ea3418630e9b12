"""Going on from a stored agent's weights, in place of random ones."""

import os
from typing import Any

import torch

from escc_agents.agent import locate
from escc_agents.scoring import finds_own_unit, reads_optional_keys
from escc_agents.training.export import ACTIVATIONS, perceptron_layers
from escc_agents.training.policies import Scorer
from escc_agents.weights import SHORTLIST, AgentWeights, is_sb3_zip, load_weights
from escc_env import InputError
from escc_env.support.aliases import StrPath
from escc_env.support.digests import digest
from escc_env.support.errors import show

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
