"""The decisions that `rollouts` learns from: which actions it tries, and what it keeps of them.

Working out features takes most of the network's time. So they are kept, for the tried actions only.
"""

from typing import Any

import numpy as np
import torch

from escc_agents import scoring
from escc_agents.estimates import layout_of
from escc_agents.features import Features
from escc_agents.level_features import LEVEL_EFFECTS, STORAGE
from escc_agents.training.trials import UNTRIED
from escc_env.engine.actions import Layout
from escc_env.runtime.simulator import Observation
from escc_env.support.aliases import Array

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
