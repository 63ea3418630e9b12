"""Choosing one action by successive halving over common futures."""

from escc_env.lowlevel.compiling import Table, row_type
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


_TALLY = row_type("prior_j sum_j squares belief_j", "action")
"""A candidate's energy less that of the rule's own choice: expected, and summed over futures."""


class Scratch(NamedTuple):
    added_w: Array  # [action]
    priced_w: Array  # [action]
    listed: Array  # [candidate] actions
    tallies: Table  # [candidate] the rule's own choice, then the most promising
    P: Array

    @classmethod
    def new(cls, actions: int) -> "Scratch":
        listed, tallies = np.zeros(MOST_CANDIDATES, np.int64), np.zeros(MOST_CANDIDATES + 1, _TALLY)
        return cls(np.zeros(actions), np.zeros(actions), listed, tallies, P)

P = np.array([0.8, 0.15, 0.2, 2.0, 5.0, 0.15, 0.7, 1.0, 1.0])

@inline
def _roll_out(world: World, source: Source, prices: Prices, action: int) -> tuple[float, int]:
    joules, steps = take_step(world, source, action), 1
    while not world.episode.done:
        joules, steps = joules + take_step(world, source, least_added(world, prices)), steps + 1
    return joules, steps


@inline
def _rank(tallies: Table, count: int, futures: int, doubt_j: float) -> None:
    """Sort the challengers by what they are believed to cost. Noisy samples count for little."""
    spare = len(tallies) - 1
    for n in range(1, count):
        tally = tallies[n]
        mean_j = tally.sum_j / futures
        noise = (tally.squares - futures * mean_j**2 + doubt_j**2) / futures**2
        tally.belief_j = mean_j + (tally.prior_j - mean_j) * noise / (noise + doubt_j**2)
        tallies[spare], at = tally, n
        while at > 1 and tallies[spare].belief_j < tallies[at - 1].belief_j:
            tallies[at], at = tallies[at - 1], at - 1
        tallies[at] = tallies[spare]


@inline
def _usual_w(world: World, prices: Prices) -> float:
    power_w = 0.0
    for k in range(len(world.channels)):
        power_w += world.channels[k].power_w
    return float(power_w / world.episode.present + prices.relay_w + prices.move_w)


@kernel
def choose(batch: Batch, source: Source, prices: Prices, seed: Key, steps: float, s: Scratch) -> int:
    """The best action for the episode in row 0, after about so many simulated `steps`."""
    present, future, trial = widened(0), widened(1), widened(2)
    now, then, world = world_of(batch, 0, 0), world_of(batch, 1, 0), world_of(batch, 2, 0)
    rules, slot, time_s, tallies = now.rules, now.episode.request, now.episode.time_s, s.tallies
    P = s.P
    usual_w = _usual_w(now, prices)
    own = s.listed[0] = least_added(now, prices)
    count = list_candidates(now, prices, P[0] * usual_w, s.added_w, s.priced_w, s.listed)
    horizon_s = rules.horizon_s
    last_s = min(horizon_s, time_s + min(P[4] * rules.review_s, P[3] * rules.mean_stay_s))
    rules.horizon_s = last_s
    stay_s = overlaps_s(now, rules.mean_stay_s)[0]
    for n in range(count):
        tally = tallies[n]
        tally.action, tally.sum_j, tally.squares = s.listed[n], 0.0, 0.0
        tally.prior_j = P[8] * stay_s * (s.priced_w[tally.action] - s.priced_w[own])
    key = rng.subkey(future_key(now, seed), np.float64(now.pairs[slot].rate_mbps).view(np.int64))
    steps *= P[5] if now.episode.current != NONE else 1.0
    steps /= max(math.ceil(math.log2(max(count - 1, 1))), 1)
    rolling = Prices(prices.relay_w * P[6], prices.channel_w, prices.move_w)
    futures = done = 0
    while count > 1:
        copy_episode(batch, present, batch, future)
        redraw_future(then, source, rng.subkey(key, futures))
        leaves_s, own_j = min(then.pairs[slot].departure_s, last_s), 0.0
        rules.horizon_s = min(leaves_s + P[1] * rules.mean_stay_s, last_s)
        for n in range(count):
            copy_episode(batch, future, batch, trial)
            joules, taken = _roll_out(world, source, rolling, widened(tallies[n].action))
            joules -= P[7] * s.added_w[tallies[n].action] * (leaves_s - time_s - stay_s)
            own_j = own_j if n else joules
            tallies[n].sum_j += joules - own_j
            tallies[n].squares += (joules - own_j) ** 2
            done += taken + 1
        futures += 1
        if done >= steps:
            _rank(tallies, count, futures, P[2] * usual_w * stay_s)
            if count <= 3:
                own = tallies[1].action if tallies[1].belief_j < 0.0 else own
                break
            count, done = 1 + count // 2, 0
    rules.horizon_s = horizon_s
    return int(own)
