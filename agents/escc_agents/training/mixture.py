"""Several scenarios, of any sizes, as one batch."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from escc_agents.estimates import PADDING
from escc_agents.optional_features import neutral
from escc_agents.tasks import OPTIONAL_KEYS
from escc_agents.training.vec_env import BatchedVecEnv, Step
from escc_env import ChargeColumn, Scenario
from escc_env.columns import BOUND
from escc_env.engine.actions import Layout
from escc_env.fields.levels import levels_of
from escc_env.runtime.simulator import Observation
from escc_env.support.aliases import Array


class Joined(BatchedVecEnv):
    """Batches with the same spaces, as one."""

    def __init__(self, parts: Sequence[VecEnv], *both_spaces: spaces.Space[Any]) -> None:
        self.parts = parts
        edges = np.cumsum([0, *(part.num_envs for part in parts)])
        self._rows = [slice(start, stop) for start, stop in itertools.pairwise(edges)]
        super().__init__(
            int(edges[-1]), *both_spaces or (parts[0].observation_space, parts[0].action_space)
        )

    def _own_actions(self, part: int, actions: Array) -> Array:
        return actions

    def _last_observation(self, part: int, own: Any) -> Any:
        return own

    def _join(self, observations: Sequence[Any]) -> Any:
        return np.concatenate(observations)

    def reset(self) -> Any:
        for part, rows in zip(self.parts, self._rows):
            if (seed := self._seeds[rows.start]) is not None:
                part.seed(seed)
        self._reset_seeds()
        return self._join([part.reset() for part in self.parts])

    def step_wait(self) -> Step:
        steps = [
            part.step(self._own_actions(n, self._actions[rows]))
            for n, (part, rows) in enumerate(zip(self.parts, self._rows))
        ]
        observations, rewards, dones, infos = zip(*steps)
        for n, (ended, listed) in enumerate(zip(dones, infos)):
            for info in (listed[env] for env in np.flatnonzero(ended)):
                info["terminal_observation"] = self._last_observation(
                    n, info["terminal_observation"]
                )
        flat = [info for listed in infos for info in listed]
        return self._join(observations), np.concatenate(rewards), np.concatenate(dones), flat

    def action_masks(self) -> Array:
        return np.concatenate([part.env_method("action_masks") for part in self.parts])

    def close(self) -> None:
        for part in self.parts:
            part.close()


class Mixture(Joined):
    """Pads each part with channels and relays that are never legal, and with the others' keys."""

    def __init__(self, parts: Sequence[VecEnv], scenarios: Sequence[Scenario]) -> None:
        channels = max(scenario.channels for scenario in scenarios)
        options = 1 + max(scenario.relays for scenario in scenarios)
        layout = Layout(channels, options, max(len(levels_of(scenarios[0])), 1))
        # For each part: where its actions lie among the padded ones, and the way back.
        self._places, self._ways_back = [], []
        for own in (Layout(s.channels, s.relays + 1, layout.levels) for s in scenarios):
            places, way_back = np.full(own.count, layout.block), np.full(layout.count, own.block)
            places[own.grids] = layout.grids[:, : own.channels, : own.options]
            way_back[places] = np.arange(own.count)
            self._places.append(places)
            self._ways_back.append(way_back)
        self._relays = [max(s.relays, options == 1) for s in scenarios]
        own_spaces: list[Any] = [part.observation_space for part in parts]
        first, relays = own_spaces[0], max(options - 1, 1)
        self._shapes = {name: box.shape for name, box in first.items()} | {
            "channels": (channels, first["channels"].shape[1]),
            "relays": (relays, first["relays"].shape[1]),
            "mask": (layout.count,),
        }
        resized = {
            "request_links": (channels, 2 * options - 1),
            "review_action": (layout.count,),
            "review_relays": (relays,),
            "storage_relays": (relays, len(ChargeColumn)),
        }
        for space, name in itertools.product(own_spaces, OPTIONAL_KEYS):
            if name in space.spaces:
                self._shapes[name] = resized.get(name, space[name].shape)
        boxes: dict[str, spaces.Space[Any]] = {
            name: spaces.Box(-BOUND, BOUND, shape) for name, shape in self._shapes.items()
        }
        boxes["mask"] = spaces.Box(0.0, 1.0, self._shapes["mask"])
        space = first if len(parts) == 1 else spaces.Dict(boxes)
        super().__init__(parts, space, spaces.Discrete(layout.count))

    def _pad(self, part: int, own: Observation) -> Observation:
        count, relays = len(own["mask"]), self._relays[part]
        own = own | {name: neutral(name, own) for name in self._shapes.keys() - own.keys()}
        if all(own[name].shape[1:] == self._shapes[name] for name in own) and relays:
            return own
        padded = {
            name: np.zeros((count, *shape), np.float32) for name, shape in self._shapes.items()
        }
        padded["channels"][:, :, 0] = padded["relays"][:, :, 0] = PADDING
        padded["channels"][:, : own["channels"].shape[1]] = own["channels"]
        padded["relays"][:, :relays] = own["relays"][:, :relays]
        for name in own.keys() - {"channels", "relays"}:
            if name in ("mask", "review_action"):
                padded[name][:, self._places[part]] = own[name]
            else:
                padded[name][:] = -BOUND
                padded[name][tuple(map(slice, own[name].shape))] = own[name]
        return padded

    def _own_actions(self, part: int, actions: Array) -> Array:
        return self._ways_back[part][actions]

    def _last_observation(self, part: int, own: Observation) -> Observation:
        padded = self._pad(part, {name: array[None] for name, array in own.items()})
        return {name: array[0] for name, array in padded.items()}

    def _join(self, observations: Sequence[Any]) -> Observation:
        padded = [self._pad(part, own) for part, own in enumerate(observations)]
        joined = {name: np.concatenate([own[name] for own in padded]) for name in self._shapes}
        self._mask = joined["mask"] > 0
        return joined

    def action_masks(self) -> Array:
        return self._mask
