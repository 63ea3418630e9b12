"""The scoring network as Stable-Baselines3 policies."""

from collections.abc import Sequence
from typing import Any

import torch
from gymnasium import spaces
from sb3_contrib.common.maskable.policies import MaskableMultiInputActorCriticPolicy
from stable_baselines3.common.policies import MultiInputActorCriticPolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.dqn.policies import MultiInputPolicy, QNetwork
from torch import Tensor, nn

from escc_agents import scoring
from escc_agents.features import Features, features_of
from escc_agents.interfaces import check_space
from escc_agents.tasks import OPTIONAL_KEYS
from escc_env import InputError
from escc_env.runtime.simulator import Observation

_ILLEGAL = -1e8
_CRITIC = 32


class _Critic(nn.Module):
    """The state's value, with layers of its own so that its large errors leave the scores alone."""

    def __init__(self, context: int, channel: int, option: int) -> None:
        super().__init__()
        self.channels, self.options = nn.Linear(channel, _CRITIC), nn.Linear(option, _CRITIC)
        inputs = 2 * _CRITIC + context
        self.head = nn.Sequential(
            nn.Linear(inputs, 96), nn.ReLU(), nn.Linear(96, 96), nn.ReLU(), nn.Linear(96, 1)
        )

    def forward(self, x: Features) -> Tensor:
        channels = x.channel_weights @ self.channels(x.channels).relu()
        options = x.option_weights @ self.options(x.options).relu()
        value: Tensor = self.head(torch.cat([channels, options, x.context], 2)[:, 0])
        return value


class Scorer(BaseFeaturesExtractor):
    """Maps observations to a logit for each action, followed by the state's value."""

    def __init__(
        self,
        space: spaces.Dict,
        unit_w: float | None = 1.0,
        sharpness: float = 10.0,
        optional: bool = False,
        keys: Sequence[str] = (),
    ) -> None:
        """Without `unit_w`, each observation gives its own. `keys` count as in the space."""
        check_space(space)
        super().__init__(space, spaces.flatdim(space["mask"]) + 1)
        self.unit_w, self.sharpness = unit_w, sharpness
        optional |= any(key in (*space.spaces, *keys) for key in OPTIONAL_KEYS)
        self.layers = nn.ParameterDict()
        shapes = scoring.shapes_of(optional, [*space.spaces, *keys], unit_w is None)
        for name, shape in shapes.items():
            silent = name in scoring.SILENT_AT_FIRST or len(shape) == 1
            spread = 0.0 if silent else (0.3 if name == "option_terms" else 0.8) / shape[0] ** 0.5
            self.layers[name] = nn.Parameter(spread * torch.randn(shape))
        self.confidence = nn.Linear(scoring.HIDDEN, 1)
        nn.init.zeros_(self.confidence.weight)
        nn.init.zeros_(self.confidence.bias)
        self.critic = _Critic(
            *(shapes[name][0] for name in ("summary_context", "channel_in", "option_in"))
        )

    def forward(self, observation: dict[str, Tensor]) -> Tensor:
        if torch.jit.is_tracing():  # type: ignore[attr-defined, no-untyped-call]
            raise InputError(
                "the scoring network cannot be traced: numpy works out its features, so a trace "
                "would hold one observation's for ever; run its .npz weights with load_agent"
            )
        logits, x = self.scored({name: array.cpu().numpy() for name, array in observation.items()})
        # Without the floor, hopeless actions fill the gradients with slow subnormal numbers.
        floored = logits.clamp(min=-25).masked_fill(observation["mask"] <= 0, _ILLEGAL)
        return torch.cat([floored, self.critic(x)], 1)

    def scored(self, observation: Observation) -> tuple[Tensor, Features]:
        layers, device = dict(self.layers), self.confidence.weight.device
        legal = torch.from_numpy(observation["mask"] > 0).to(device)
        features = features_of(observation, self.unit_w, scoring.reads_optional_keys(layers))
        x = Features._make(torch.from_numpy(a).to(device) for a in features)
        costs, summary = scoring.action_costs(layers, x, torch.relu, torch.cat)
        least = costs.detach().masked_fill(~legal, torch.inf).amin(1, keepdim=True)
        return (self.sharpness_at(summary) * (least - costs)).masked_fill(~legal, _ILLEGAL), x

    def sharpness_at(self, summary: Tensor) -> Tensor:
        """Logits for each unit of cost."""
        return self.sharpness * self.confidence(summary[:, 0]).clamp(-4, 4).exp()  # type: ignore[no-any-return]


class _Split(nn.Module):
    """Stands in for SB3's hidden layers: hands the logits to the actor, the value to the critic."""

    def forward(self, scored: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(scored), self.forward_critic(scored)

    def forward_actor(self, scored: Tensor) -> Tensor:
        return scored[:, :-1]

    def forward_critic(self, scored: Tensor) -> Tensor:
        return scored[:, -1:]


class _WithScorer:
    """Comes before one of SB3's policies, and puts `Scorer` in place of its layers."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **(options | {"features_extractor_class": Scorer, "net_arch": []}))


class _ActorCritic(_WithScorer):
    mlp_extractor: Any
    action_net: Any
    value_net: Any

    def _build(self: Any, lr_schedule: Any) -> None:
        self.mlp_extractor, self.action_net, self.value_net = _Split(), nn.Identity(), nn.Identity()
        self.optimizer = self.optimizer_class(
            self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs
        )


class MaskableScoringPolicy(_ActorCritic, MaskableMultiInputActorCriticPolicy):
    """The scoring network for MaskablePPO, in place of `"MultiInputPolicy"`."""


class ScoringPolicy(_ActorCritic, MultiInputActorCriticPolicy):
    """For PPO and A2C. It reads the mask from the observation."""


class _Duel(nn.Module):
    def forward(self, scored: Tensor) -> Tensor:
        return scored[:, -1:] + scored[:, :-1].clamp(min=-1e3)


class ScoringQPolicy(_WithScorer, MultiInputPolicy):
    """For DQN: an action's value is the state's, less its cost above the best action's."""

    def make_q_net(self) -> QNetwork:
        network = super().make_q_net()
        network.q_net = nn.Sequential(_Duel())
        return network


SCORING_POLICIES = (MaskableScoringPolicy, ScoringPolicy, ScoringQPolicy)
