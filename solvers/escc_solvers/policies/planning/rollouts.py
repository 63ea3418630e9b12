"""Choosing one action by successive halving over common futures."""

import math
from typing import NamedTuple

import numpy as np

from escc_env.lowlevel.compiling import Key, inline, kernel
from escc_env.lowlevel.compiling import randomness as rng
from escc_env.lowlevel.episodes import (
    Batch,
    Prices,
    Source,
    World,
    copy_episode,
    future_key,
    least_added,
    overlaps_s,
    redraw_future,
    take_step,
    widened,
    world_of,
)
from escc_env.lowlevel.inputs import Array
from escc_env.lowlevel.physics import NONE
from escc_solvers.policies.planning.candidates import MOST_CANDIDATES, list_candidates

ROWS = 3
"""Of the batch: the present, one future of it, and one action's rollout in that."""


class Scratch(NamedTuple):
    added_w: Array  # [action]
    priced_w: Array  # [action]
    listed: Array  # [candidate] actions, the best first
    joules: Array  # [candidate] summed over the futures so far
    P: Array

    @classmethod
    def new(cls, actions: int) -> "Scratch":
        listed = np.zeros(MOST_CANDIDATES, np.int64)
        return cls(np.zeros(actions), np.zeros(actions), listed, np.zeros(MOST_CANDIDATES), P)


P = np.array([1.5, 0.5, 4.0, 1.0, 5.0, 0.15, 1.0, 1.0])


@inline
def _roll_out(world: World, source: Source, prices: Prices, action: int) -> tuple[float, int]:
    joules, steps = take_step(world, source, action), 1
    while not world.episode.done:
        joules, steps = joules + take_step(world, source, least_added(world, prices)), steps + 1
    return joules, steps


@inline
def _sort(scratch: Scratch, count: int) -> None:
    listed, joules = scratch.listed, scratch.joules
    for n in range(1, count):
        while n and joules[n] < joules[n - 1]:
            listed[n - 1], listed[n] = listed[n], listed[n - 1]
            joules[n - 1], joules[n] = joules[n], joules[n - 1]
            n -= 1


@inline
def _usual_w(world: World, prices: Prices) -> float:
    power_w = 0.0
    for k in range(len(world.channels)):
        power_w += world.channels[k].power_w
    return float(power_w / world.episode.present + prices.relay_w + prices.move_w)


@kernel
def choose(
    batch: Batch, source: Source, prices: Prices, seed: Key, steps: float, s: Scratch
) -> int:
    """The best action for the episode in row 0, after about so many simulated `steps`."""
    present, future, trial = widened(0), widened(1), widened(2)
    now, then, world = world_of(batch, 0, 0), world_of(batch, 1, 0), world_of(batch, 2, 0)
    rules, slot, time_s = now.rules, now.episode.request, now.episode.time_s
    P = s.P
    s.listed[0] = least_added(now, prices)
    count = list_candidates(
        now, prices, P[0] * _usual_w(now, prices), s.added_w, s.priced_w, s.listed
    )
    horizon_s, reviews = rules.horizon_s, rules.review_s < math.inf
    last_s = min(horizon_s, time_s + P[4] * rules.review_s)
    rules.horizon_s = last_s
    stay_s = overlaps_s(now, rules.mean_stay_s)[0]
    for n in range(count):
        s.joules[n] = P[2] * stay_s * (s.priced_w[s.listed[n]] - s.priced_w[s.listed[0]])
    key = rng.subkey(future_key(now, seed), np.float64(now.pairs[slot].rate_mbps).view(np.int64))
    steps *= P[5] if now.episode.current != NONE else 1.0
    steps /= max(math.ceil(math.log2(count)), 1)
    rolling = Prices(
        prices.relay_w * P[6], prices.channel_w + (P[7] - 1) * prices.relay_w, prices.move_w
    )
    futures = done = 0
    while count > 1:
        copy_episode(batch, present, batch, future)
        redraw_future(then, source, rng.subkey(key, futures))
        leaves_s = min(then.pairs[slot].departure_s, last_s)
        rules.horizon_s = min(leaves_s + P[1] * rules.mean_stay_s, last_s)
        for n in range(count):
            copy_episode(batch, future, batch, trial)
            joules, taken = _roll_out(world, source, rolling, s.listed[n])
            s.joules[n] += joules - P[3] * s.added_w[s.listed[n]] * (leaves_s - time_s - stay_s)
            done += taken + 1
        futures += 1
        if done >= steps:
            _sort(s, count)
            count, done = (count + 1) // 2, 0
    rules.horizon_s = horizon_s
    return int(s.listed[0])
