"""Trying several actions on copies of a training episode, at the decisions that are close calls.

Working out features takes most of the network's time. So they are kept, for the tried actions only.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch

from escc_agents import scoring
from escc_agents.agent import Agent, agent_for
from escc_agents.estimates import layout_of
from escc_agents.features import Features
from escc_agents.level_features import LEVEL_EFFECTS, STORAGE
from escc_agents.tasks import tasks_of
from escc_agents.weights import AgentWeights
from escc_env import PRESETS, ESCCEnv, ESCCVectorEnv, InputError, Scenario
from escc_env.compiling.decorators import kernel
from escc_env.engine import randomness as rng
from escc_env.engine.actions import Layout
from escc_env.engine.copying import copy_episode
from escc_env.engine.greedy import Prices
from escc_env.engine.randomness import Key
from escc_env.engine.state import Batch, NetworkData
from escc_env.env import simulator_of
from escc_env.queries.forks import scratch_copy
from escc_env.replaying import sampled_networks
from escc_env.runtime.simulator import Observation
from escc_env.support.aliases import Array, Table
from escc_solvers import TRAINING_SEEDS, Policy
from escc_solvers.policies.planning.rollouts import (
    FUTURE,
    PRESENT,
    ROWS,
    Scratch,
    draw_future,
    try_each,
)
from escc_solvers.policies.prices import PerEpisode, prices_in
from escc_solvers.policies.tuned import fit_tuned, rough_fit
from escc_solvers.policies.tuning import Trials

UNTRIED = -1
_WORK = 800.0
"""For each close call. A unit is roughly a microsecond."""
_EPISODES = 16
_WORSE = 0.2
"""A teacher that gives no costs is taken to hold this part of a pair's cost against any action but
its own, beside whatever more power that adds."""
Teacher = Callable[[Observation, float], Array]
"""Takes a batch and a pair's usual watts. Gives the watts by which it thinks each action worse."""


@kernel
def _try(
    batch: Batch,
    data: NetworkData,
    copy: Batch,
    prices: Array,
    actions: Array,
    tallies: Table,
    key: Key,
    steps: float,
    mean_stay_s: float,
    joules: Array,
    seconds: Array,
) -> int:
    """With no `steps` to spend on drawn futures, it plays the true one. Returns those taken."""
    total = 0
    for env in range(len(actions)):
        count = futures = done = 0
        for action in actions[env]:
            if action != UNTRIED:
                tallies[count].action, tallies[count].sum_j = action, 0.0
                count += 1
        for row in range(ROWS):
            copy.episode[row].entry = batch.episode[env].entry
        copy_episode(batch, env, copy, PRESENT if steps else FUTURE)
        while count and done <= steps:
            if steps:
                draw_future(copy, data, rng.subkey(rng.subkey(key, env), futures))
            taken, stay_s = try_each(
                copy, data, prices_in(prices, env), tallies[:count], mean_stay_s
            )
            futures, done, seconds[env] = futures + 1, done + taken, seconds[env] + stay_s
        seconds[env], total = seconds[env] / max(futures, 1), total + done
        for n in range(actions.shape[1] - 1, -1, -1):
            if actions[env, n] != UNTRIED:
                count -= 1
                joules[env, n] = tallies[count].sum_j / futures
    return total


def _step_work(scenario: Scenario) -> float:
    relays, channels = scenario.relays, scenario.channels
    work = 1.5 + 0.08 * relays + 0.01 * relays * channels + 0.1 * scenario.initial_pairs
    return work * (1 if scenario.rician_k is None else 4)


def _excess_w(agent: Policy, envs: ESCCVectorEnv, seen: Observation, pair_w: float) -> Array:
    if isinstance(agent, Agent) and agent.weights.kind == "scoring":
        costs_w = agent.costs_w(seen)
    else:
        added_w, chosen = envs.added_power_w(), agent(seen)[:, None]
        costs_w = (added_w - np.take_along_axis(added_w, chosen, 1)).clip(min=0)
        costs_w += _WORSE * pair_w * (np.arange(added_w.shape[1]) != chosen)
    costs_w = np.where(seen["mask"] > 0, costs_w, 1e8 * pair_w)
    return costs_w - costs_w.min(1, keepdims=True)  # type: ignore[no-any-return]


def teachers_of(weights: AgentWeights | None, parts: Sequence[Any]) -> list[Teacher | None]:
    """For each part that plays a preset whose task the agent learned, if it can play there."""
    teachers: list[Teacher | None] = [None] * len(parts)
    for n, envs in enumerate(part.envs for part in parts):
        if weights and envs.scenario in PRESETS.values():
            with contextlib.suppress(InputError):  # a stock network has one size
                if tasks_of([envs.scenario])[0] in weights.tasks:
                    teachers[n] = functools.partial(_excess_w, agent_for(weights, envs), envs)
    if weights and not any(teachers):
        raise InputError("imitate: no scenario here is a preset whose task that agent learned")
    return teachers


class Trier:
    """Replayed episodes have only their true future. The learner is told only how that ends."""

    def __init__(self, envs: ESCCEnv | ESCCVectorEnv, effort: float = 1.0) -> None:
        """`effort` is the part of the usual work that the fit of `tuned` gets."""
        self._simulator, scenario = simulator_of(envs), envs.scenario
        in_full = effort >= 1 or scenario in PRESETS.values()  # one fit serves all its copies
        fit = fit_tuned(scenario) if in_full else rough_fit(scenario, effort)
        self.prices = PerEpisode(self._simulator, *fit.pricing)
        first = Prices(*self.prices()[0].tolist())
        outcomes = Trials(scenario, TRAINING_SEEDS[:_EPISODES]).outcomes([first])[0]
        self.decisions = float(outcomes["decisions"].mean())
        self.pair_w = float(outcomes["energy_j"].sum() / (outcomes["pair_time_s"].sum() or 1)) or 1
        """What a pair costs here on average."""
        self._stay_s = scenario.mean_stay_s or math.inf
        self._step_work, self.work = _step_work(scenario), 0.0
        self._steps = _WORK / self._step_work
        if networks := sampled_networks(scenario, TRAINING_SEEDS[:32]):
            stays_s = [np.minimum(n.departure_s - n.arrival_s, n.horizon_s) for n in networks]
            self._stay_s, self._steps = float(np.concatenate(stays_s).mean()), 0.0

    def __call__(self, actions: Array) -> tuple[Array, Array]:
        """The joules that each of `[env, trial]` actions adds to the first, if `tuned` plays on.

        And for how many seconds each pair was there while they were counted.
        """
        simulator, joules, seconds = (
            self._simulator,
            np.zeros(actions.shape),
            np.zeros(len(actions)),
        )
        copy, key = scratch_copy(simulator, 0, ROWS), np.uint64(np.random.randint(2**63))
        prices, tallies = self.prices(), Scratch.new(0).tallies
        world = simulator.batch, simulator.catalogue.data, copy
        limits = self._steps, self._stay_s
        steps = _try(*world, prices, actions, tallies, key, *limits, joules, seconds)
        self.work += steps * self._step_work
        return joules, seconds


Rows = dict[str, Array]

_REACH = 6.0
"""A rival that is this many logits behind is tried one time in four. Any may be, now and then."""
_SIZES = (6, 11, 16, 21, 31, 41)
"""Rows of channels and options are padded to these counts, so that scenarios can share a batch."""


def rivals(logits: Array, observation: Observation) -> Array:
    """The best action; staying; no relay; another relay, channel or level. Or else `UNTRIED`."""
    count, actions = logits.shape
    channel, option = layout_of(observation).placements()
    option[channel < 0] = -1  # blocking is like no placement
    best, stay = logits.argmax(1), observation.get("review_action", np.zeros(1)) > 0
    others = np.arange(actions) != best[:, None]
    alike, there = option == option[best, None], channel == channel[best, None]
    elsewhere = ~(alike & there)
    moves = elsewhere & ~stay
    groups = [elsewhere & stay, moves & alike, others & ~elsewhere]
    groups += [moves & ~alike & (option == 0), moves & ~alike & (option != 0)]
    noisy, columns = logits + np.random.gumbel(size=logits.shape), []
    for group in groups:
        rival = np.where(group, noisy, -np.inf).argmax(1)
        chosen = np.arange(count), rival
        near = -logits[chosen] < _REACH * np.random.pareto(2, count)
        columns.append(np.where(group[chosen] & near, rival, UNTRIED))
    contested = np.max(columns, 0) != UNTRIED
    return np.stack([np.where(contested, best, UNTRIED), *columns], 1)


def _padded(rows: Array, axis: int) -> Array:
    count = rows.shape[axis]
    widths = [(0, 0)] * rows.ndim
    widths[axis] = 0, next((size for size in _SIZES if size >= count), count) - count
    return np.pad(rows, widths)


def kept_of(x: Features, layout: Layout, tried: Array) -> Rows:
    """The features that the costs of `[decision, trial]` actions depend on."""
    channel, option = layout.placements()[:, tried.clip(min=0)]
    levels = np.zeros(layout.count, np.int64)
    levels[layout.grids] = np.arange(layout.levels)[:, None, None]
    row, k = np.arange(len(tried))[:, None], channel.clip(min=0)
    rows = {
        "tried": tried != UNTRIED,
        "blocks": channel < 0,
        "channel": k,
        "option": option,
        "context": x.context,
        "blocking": x.blocking,
        "alone": x.alone[row, k, option],
        "sharing": x.sharing[row, k, option],
        "effects": x.effects[row, :, k, option],
        # Zeros stand for what a scenario does not use, and have no effect.
        "levels": np.zeros((*tried.shape, 1 + LEVEL_EFFECTS), np.float32),
        "drain": np.zeros(tried.shape, np.float32),
        "storage": np.zeros((*x.options.shape[:2], STORAGE), np.float32),
    }
    if x.levels.shape[1]:
        rows["levels"] = x.levels[row, :, levels[tried.clip(min=0)], k, option]
    if x.storage.shape[1]:
        rows["drain"], rows["storage"] = x.drain[row, k, option], x.storage
    return rows | {
        "channels": _padded(x.channels, 1),
        "options": _padded(x.options, 1),
        "storage": _padded(rows["storage"], 1),
        "channel_weights": _padded(x.channel_weights, 2),
        "option_weights": _padded(x.option_weights, 2),
    }


def tried_costs(layers: scoring.Weights, rows: dict[str, Any]) -> tuple[Any, Any]:
    """As `action_costs`, for tensors of `kept_of`. Each trial is a network of one placement."""
    count, trials = rows["tried"].shape
    if "level_gates" not in layers:
        rows["levels"] = rows["levels"][:, :, :0]
    if "drain_gate" not in layers:
        rows["storage"] = rows["storage"][:, :0]
    x = Features(*(rows[name] for name in Features._fields))
    channels, options, summary = scoring.hidden_rows(layers, x, torch.relu)
    row, each = torch.arange(count)[:, None], count * trials
    picked = channels[row, rows["channel"]], options[row, rows["option"]]
    hidden = [h.reshape(each, 1, -1) for h in (*picked, summary.expand(-1, trials, -1))]
    alone = x._replace(
        **{name: rows[name].reshape(each, 1, 1) for name in ("alone", "sharing", "drain")},
        blocking=x.blocking.repeat_interleave(trials, 0),
        effects=x.effects.flatten(0, 1)[:, :, None, None],
        levels=x.levels.flatten(0, 1)[:, :, None, None, None],
    )
    costs, layout = scoring.costs_from(layers, alone, hidden, torch.cat), Layout(1, 1)
    chosen = torch.where(
        rows["blocks"].flatten(), costs[:, layout.block], costs[:, layout.grid.item()]
    )
    return chosen.reshape(count, trials), summary


class Memory:
    """The latest rows of some named arrays."""

    def __init__(self, size: int) -> None:
        self.arrays: Rows = {}
        self.added, self.size = 0, size

    def add(self, rows: Rows) -> None:
        places = (self.added + np.arange(len(rows["tried"]))) % self.size
        for name, array in rows.items():
            if name not in self.arrays:  # the system finds the space as it is first written
                self.arrays[name] = np.empty((self.size, *array.shape[1:]), array.dtype)
            self.arrays[name][places] = array
        self.added += len(places)

    def sample(self, count: int) -> dict[str, torch.Tensor]:
        places = np.random.randint(min(self.added, self.size), size=count)
        return {name: torch.from_numpy(array[places]) for name, array in self.arrays.items()}
