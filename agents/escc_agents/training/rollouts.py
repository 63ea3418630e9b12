"""Fitting the scoring network to paired rollouts: one step of policy improvement over `tuned`.

Luck can swamp the reward of any one choice. So each close call is played out with every rival
action on the same future, and the scores are fitted to the differences in energy. Errors are taken
in tenths of what a pair costs in their scenario, so that scenarios of any scale count alike.
"""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecEnv

from escc_agents.estimates import layout_of
from escc_agents.features import Features
from escc_agents.own_scale import in_usual_band, own_unit_w
from escc_agents.training.close_calls import Memory, kept_of, rivals, tried_costs
from escc_agents.training.mixture import Joined
from escc_agents.training.trials import UNTRIED, Teacher, Trier
from escc_env.runtime.simulator import Observation
from escc_env.support.aliases import Array
from escc_solvers import make_policy

_OUTLIER = 150.0
"""Errors count by their square up to here, as rare losses are part of the mean."""
_LEAST_NOISE, _DISTRUST = 1.5, 0.6
"""A scenario counts for less the noisier its trials are: beyond so large an error, by this power of
their variance. Otherwise the luck of fading would drown what the others teach."""
_REMEMBERED = 0.95
"""The part of that variance's sums that each step keeps."""
_MANY = 16
"""Among more scenarios, each takes few steps."""
_FULL_FITS = 8
"""More scenarios share the work of fitting `tuned` to so many."""
_KEPT = 2**16
"""Close calls, for each size of network."""
_ROUND, _MIXED = 2048, 3
"""The most decisions between two fits, and the sizes of network in one step of a fit."""
_SCORING_WORK = 300.0
"""What it takes to score a decision and to learn from it, in the units of `Trier.work`."""


class Apart(Joined):
    """Batches of any shapes, which `RolloutFitting` steps one by one. So none is padded."""

    teachers: Sequence[Teacher | None] = ()
    """For each part."""

    @property
    def keys(self) -> list[str]:
        """Of any part's observation. The spaces are only the first part's."""
        spaces: list[Any] = [part.observation_space for part in self.parts]
        return sorted({key for space in spaces for key in space.spaces})

    def _join(self, observations: Sequence[Any]) -> Any:
        return list(observations)


def _staggered(env: Any, seen: Observation, decisions: float) -> Observation:
    """Spread a batch evenly over its episodes, as it may take too few steps to get through one."""
    envs = env.envs
    greedy, restarts = make_policy("grc", envs), np.linspace(0, decisions, envs.num_envs, False)
    for step in range(int(restarts[-1]) + 1):
        seen = envs.step(greedy(seen))[0]
        if (due := restarts.astype(int) == step).any():
            seen = envs.reset(options={"reset_mask": due})[0]
    return seen


class _Part:
    """One scenario's batch."""

    def __init__(self, env: Any, seen: Observation, parts: int, teacher: Teacher | None) -> None:
        self.env, self.teacher = env, teacher
        self.trier = Trier(env.envs, effort=min(_FULL_FITS / parts, 1))
        self.seen = _staggered(env, seen, self.trier.decisions) if parts > _MANY else seen
        self.decisions, self.squares, self.errors = 0, 0.0, 0.0

    @property
    def work(self) -> float:
        return self.decisions * _SCORING_WORK + self.trier.work

    @property
    def weight(self) -> float:
        noise = (self.squares + _LEAST_NOISE**2) / (self.errors + 1)
        return float((_LEAST_NOISE**2 + noise) ** -_DISTRUST)


def _errors(logits: torch.Tensor, rows: dict[str, torch.Tensor]) -> torch.Tensor:
    tried, count = rows["tried"], rows["tried"].sum(1, True)
    errors = (logits - rows["gains"]) * tried * rows["worth"]
    errors = (errors - errors.sum(1, True) / count).clamp(-_OUTLIER, _OUTLIER) * tried
    return (errors - errors.sum(1, True) / count) * tried


class RolloutFitting(MaskablePPO):
    """It borrows MaskablePPO's loop and file, so its zip loads as one of those."""

    def _setup_model(self) -> None:
        super()._setup_model()
        self._parts: list[_Part] = []
        self._memories: dict[tuple[int, int], Memory] = {}
        self._fresh = 0

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_parts", "_memories", "_fresh", "_last_obs"]

    @property
    def _scorer(self) -> Any:
        return self.policy.features_extractor

    def _next_part(self, envs: Sequence[VecEnv], teachers: Sequence[Teacher | None]) -> int:
        """Each scenario gets the same work, so a large one takes fewer steps."""
        if (n := len(self._parts)) < len(envs):
            first: Any = self._last_obs
            self._parts.append(_Part(envs[n], first[n], len(envs), teachers[n]))
            return n
        return int(np.argmin([part.work for part in self._parts]))

    def _try(self, part: _Part, logits: Array, logit_w: Array) -> tuple[Array, Array, Array]:
        """The actions tried, their gains in logits, and for how long each choice held."""
        if part.teacher is not None:
            gains = -part.teacher(part.seen, part.trier.pair_w) / logit_w
            tried = rivals(np.maximum(logits, gains), part.seen)
            return tried, np.take_along_axis(gains, tried.clip(min=0), 1), np.ones_like(logit_w)
        joules, seconds = part.trier(tried := rivals(logits, part.seen))
        seconds = seconds.clip(min=1e-12)[:, None]
        return tried, -joules / (seconds * logit_w), seconds

    def _remember(self, n: int, logits: Array, x: Features) -> None:
        part = self._parts[n]
        unit_w = self._scorer.unit_w or own_unit_w(in_usual_band(part.seen))
        logit_w = np.broadcast_to(unit_w / self._scorer.sharpness, len(logits))[:, None]
        tried, gains, seconds = self._try(part, logits, logit_w)
        if not len(contested := np.flatnonzero(tried[:, 0] != UNTRIED)):
            return
        rows = kept_of(Features._make(a.numpy() for a in x), layout_of(part.seen), tried)
        rows["gains"] = (gains.clip(-1e12, 1e12) * rows["tried"]).astype(np.float32)
        # A choice that held for twice as long counts twice, which takes the luck of stays out.
        held = seconds / seconds[contested].mean()
        rows["worth"] = (held * 10 * logit_w / part.trier.pair_w).astype(np.float32)
        rows["part"], rows["logits"] = np.full(len(tried), n), np.take_along_axis(logits, tried, 1)
        rows = {name: array[contested] for name, array in rows.items()}
        tensors = {name: torch.from_numpy(array) for name, array in rows.items()}
        errors = _errors(torch.from_numpy(rows.pop("logits")), tensors)
        part.squares = _REMEMBERED * part.squares + errors.square().sum().item()
        part.errors = _REMEMBERED * part.errors + rows["tried"].sum() - len(contested)
        size = rows["channels"].shape[1], rows["options"].shape[1]
        self._memories.setdefault(size, Memory(_KEPT)).add(rows)
        self._fresh += len(contested)

    def collect_rollouts(self, env: Any, callback: Any, *_: Any, **__: Any) -> bool:
        callback.on_rollout_start()
        due = self.num_timesteps + min(self.n_steps * env.num_envs, _ROUND)
        while self.num_timesteps < due:
            n = self._next_part(env.parts, env.teachers)
            part = self._parts[n]
            with torch.no_grad():
                logits, x = self._scorer.scored(part.seen)
            started = time.perf_counter()
            self._remember(n, logits.numpy(), x)
            part.seen, _rewards, dones, infos = part.env.step(logits.numpy().argmax(1))
            env.seconds += time.perf_counter() - started
            self._update_info_buffer(infos, dones)
            part.decisions += len(logits)
            self.num_timesteps += len(logits)
            if not callback.on_step():
                return False
        return True

    def _loss(self, rows: dict[str, torch.Tensor], weights: torch.Tensor) -> torch.Tensor:
        costs, summary = tried_costs(dict(self._scorer.layers), rows)
        logits = self._scorer.sharpness_at(summary) * (costs[:, :1].detach() - costs)
        errors = _errors(logits.detach(), rows)
        self.logger.record_mean("train/loss", errors.square().mean().item() / 2)
        loss: torch.Tensor = (weights[rows["part"], None] * errors * logits).mean()
        return loss

    def train(self) -> None:
        """Each close call is learned from `n_epochs` times, on average."""
        self._update_learning_rate(self.policy.optimizer)
        size, memories = self.batch_size or 1, list(self._memories.values())
        shares = np.array([memory.added for memory in memories], float)
        weights = torch.tensor([part.weight for part in self._parts])
        weights, mixed = weights / weights.mean(), min(len(memories), _MIXED)
        for _ in range(-(-self._fresh * self.n_epochs // size)):
            self.policy.optimizer.zero_grad()
            for n in np.random.choice(len(memories), mixed, p=shares / shares.sum()):
                (self._loss(memories[n].sample(size // mixed), weights) / mixed).backward()
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
            self.policy.optimizer.step()
        self._fresh = 0
