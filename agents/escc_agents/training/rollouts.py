"""Fitting the scoring network to paired rollouts: one step of policy improvement over `priced`.

When links change, luck swamps the reward of any one move. So each close call is played out with
every rival action on the same future, and the scores are fitted to the differences in energy.
"""

from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO

from escc_agents.estimates import layout_of
from escc_agents.training.trials import UNTRIED
from escc_env.lowlevel.episodes import Observation
from escc_env.lowlevel.inputs import Array

_LOGIT_S = 0.3
"""One logit stands for the unit of power over this time."""
_REACH = 2.0
"""A rival that is this many logits behind is tried one time in e."""
_OUTLIER = 30.0
"""In logits. Errors count by their square up to here, as rare losses are part of the mean."""
_KEPT = 2**17


def _rivals(logits: Array, observation: Observation) -> Array:
    """The best action; staying; another relay; another channel. Distant ones are `UNTRIED`."""
    count, actions = logits.shape
    channel, option = layout_of(observation).placements()
    option[channel < 0] = -1  # blocking is like no placement
    best, stay = logits.argmax(1), observation["review_action"] > 0
    others = np.arange(actions) != best[:, None]
    alike, moves = option == option[best, None], others & ~stay
    noisy, columns = logits + np.random.gumbel(size=logits.shape), []
    for group in (others & stay, moves & ~alike, moves & alike):
        rival = np.where(group, noisy, -np.inf).argmax(1)
        behind = -np.where(group, logits, -np.inf)[np.arange(count), rival]
        columns.append(np.where(behind < np.random.exponential(_REACH, count), rival, UNTRIED))
    contested = np.max(columns, 0) != UNTRIED
    return np.stack([np.where(contested, best, UNTRIED), *columns], 1)


class _Memory:
    """The latest rows of some named arrays."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.added = 0

    def add(self, rows: dict[str, Array]) -> None:
        places = (self.added + np.arange(len(rows["mask"]))) % _KEPT
        for name, array in rows.items():
            if name not in self.arrays:
                self.arrays[name] = np.empty((_KEPT, *array.shape[1:]), array.dtype)
            self.arrays[name][places] = array
        self.added += len(places)

    def sample(self, count: int) -> dict[str, torch.Tensor]:
        places = np.random.randint(min(self.added, _KEPT), size=count)
        return {name: torch.from_numpy(array[places]) for name, array in self.arrays.items()}


class RolloutFitting(MaskablePPO):
    """It borrows MaskablePPO's loop and file, so its zip loads as one of those."""

    def _setup_model(self) -> None:
        super()._setup_model()
        self._memory, self._fresh = _Memory(), 0

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_memory", "_fresh"]

    def _logits(self, observation: dict[str, torch.Tensor]) -> torch.Tensor:
        logits: torch.Tensor = self.policy.features_extractor(observation)[:, :-1]
        return logits

    def collect_rollouts(self, env: Any, callback: Any, *_: Any, **__: Any) -> bool:
        callback.on_rollout_start()
        scorer: Any = self.policy.features_extractor
        for _step in range(self.n_steps):
            seen: Any = self._last_obs
            with torch.no_grad():
                logits = self._logits({k: torch.from_numpy(a) for k, a in seen.items()}).numpy()
            tried = _rivals(logits, seen)
            joules = env.energies_ahead(tried)
            gains = ((joules[:, :1] - joules) / (_LOGIT_S * scorer.unit_w)).clip(-1e4, 1e4)
            rows = seen | {"tried": tried, "gains": gains.astype(np.float32)}
            contested = np.flatnonzero(tried[:, 0] != UNTRIED)
            self._memory.add({name: array[contested] for name, array in rows.items()})
            self._fresh += len(contested)
            self._last_obs, _rewards, dones, infos = env.step(logits.argmax(1))
            self.num_timesteps += env.num_envs
            self._update_info_buffer(infos, dones)
            if not callback.on_step():
                return False
        return True

    def train(self) -> None:
        """Each close call is learned from `n_epochs` times, on average."""
        self._update_learning_rate(self.policy.optimizer)
        size = self.batch_size or 1
        for _ in range(-(-self._fresh * self.n_epochs // size)):
            rows = self._memory.sample(size)
            tried, gains = rows.pop("tried"), rows.pop("gains")
            counted = tried != UNTRIED
            errors = (self._logits(rows).gather(1, tried.clamp(min=0)) - gains) * counted
            errors = (errors - errors.sum(1, True) / counted.sum(1, True)) * counted
            loss = torch.nn.functional.huber_loss(errors, torch.zeros_like(errors), delta=_OUTLIER)
            self.policy.optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
            self.policy.optimizer.step()
            self.logger.record_mean("train/loss", loss.item())
        self._fresh = 0
