"""Choosing one of a few actions by successive halving over common futures."""

import math
from typing import Any, NamedTuple

import numpy as np

from escc_env.compiling.decorators import helper, inline, kernel
from escc_env.compiling.rows import row_type
from escc_env.engine import randomness as rng
from escc_env.engine.actions import NONE, action_of, at_level, block_of, level_of
from escc_env.engine.batteries import affordable_w
from escc_env.engine.copying import copy_episode
from escc_env.engine.events import take_step
from escc_env.engine.futures import future_key, redraw_future
from escc_env.engine.greedy import Prices, least_added, priced_power, with_level
from escc_env.engine.randomness import Key
from escc_env.engine.state import Batch, NetworkData, World, stay_action, widened, world_of
from escc_env.physics.relaying import DIRECT
from escc_env.support.aliases import Array, Table
from escc_env.views.charged_reward import overlaps_s

_RELAYS = 3
MOST_CANDIDATES = 5 + 4 * (1 + _RELAYS)


@inline
def _price_actions(world: World, prices: Prices, priced_w: Array) -> None:
    stay = stay_action(world)
    for action in range(len(world.mask)):
        if level_of(world.layout, action):
            priced_w[action] = priced_w[at_level(world.layout, action, 0)]
            continue
        priced_w[action] = priced_power(world, prices, action)
        priced_w[action] -= prices.move_w if action == stay else 0.0


@helper
def _add(listed: Array, count: int, action: int) -> int:
    for n in range(count):
        action = NONE if listed[n] == action else action
    if action == NONE:
        return count
    listed[count] = action
    return count + 1


@inline
def _add_channels(
    world: World, option: int, priced_w: Array, limit_w: float, listed: Array, count: int
) -> int:
    """The two cheapest busy channels, and the cheapest and the dearest of the empty ones.

    A light pair does well to leave the wide, empty channels to those who come later.
    """
    busy = second = wide = narrow = NONE
    for k in range(len(world.channels)):
        action = action_of(world.layout, k, option)
        cost = priced_w[action]
        if not cost < limit_w:
            continue
        if world.channels[k].count == 0:
            wide = action if wide == NONE or cost < priced_w[wide] else wide
            narrow = action if narrow == NONE or cost > priced_w[narrow] else narrow
        elif busy == NONE or cost < priced_w[busy]:
            busy, second = action, busy
        elif second == NONE or cost < priced_w[second]:
            second = action
    for action in (busy, second, wide, narrow):
        count = _add(listed, count, action)
    return count


@inline
def _add_levels(world: World, prices: Prices, listed: Array, count: int) -> int:
    """Give each placement the rule's level, and add the rule's own choice at the next ones."""
    layout = world.layout
    for n in range(count):
        listed[n] = with_level(world, prices, listed[n])
    own = level_of(layout, listed[0])
    for level in (own - 1, own + 1):
        if prices.level == NONE and 0 <= level < layout.levels:
            count = _add(listed, count, at_level(layout, listed[0], level))
    return count


@helper
def list_candidates(
    world: World, prices: Prices, reach_w: float, priced_w: Array, listed: Array
) -> int:
    """Add to the rule's own choice in `listed[0]` those within `reach_w` of it. Returns the count.

    Also fills in each action's added power with the rule's prices.
    """
    _price_actions(world, prices, priced_w)
    layout = world.layout
    listed[0] = at_level(layout, listed[0], 0)
    limit_w = priced_w[listed[0]] + reach_w
    count = _add_channels(world, DIRECT, priced_w, limit_w, listed, 1)
    for action in (stay_action(world), block_of(layout)):
        count = _add(listed, count, action if priced_w[action] < limit_w else NONE)
    previous = (-math.inf, DIRECT)
    for _ in range(_RELAYS):
        best = (limit_w, DIRECT)
        for option in range(1, layout.options):
            least = math.inf
            for k in range(layout.channels):
                least = min(least, priced_w[action_of(layout, k, option)])
            best = (least, option) if previous < (least, option) < best else best
        count, previous = _add_channels(world, best[1], priced_w, limit_w, listed, count), best
    return _add_levels(world, prices, listed, count)


PRESENT, FUTURE, TRIAL, ROWS = range(4)
"""Of the batch: the present, one future of it, and one action's rollout in that."""


# Found on training seeds. The first two are parts of a pair's usual power.
_REACH = 0.8  # how much dearer than the rule's choice a candidate may be
_DOUBT = 0.35  # how far the rule's ranking is typically off
_TRUST = 0.6  # the part of the rule's difference between two actions that is real
_RELAY_PRICE = 0.7  # in rollouts, as a part of the rule's
# A rollout's end, in mean stays or review intervals: later differences are mostly noise.
_STAYS, _STAYS_AFTER_LEAVING, _INTERVALS = 0.9, 0.15, 3.0
_REVIEW_STEPS = 0.15
"""A review's work, as a part of an arrival's."""
_LEAST_BEARABLE = 0.01
"""Keeps the price of an empty relay's first joule finite."""
_TALLY = row_type(
    prior_j=float,  # as the rule expects it
    sum_j=float,  # over the futures so far
    squares=float,  # the sum of its squares
    belief_j=float,  # from the prior and the futures
    action=int,
)
"""A candidate's energy less that of the rule's own choice."""


class Scratch(NamedTuple):
    priced_w: Array  # [action]
    listed: Array  # [candidate] actions
    tallies: Table  # [candidate] the rule's own choice, then the most promising

    @classmethod
    def new(cls, actions: int) -> "Scratch":
        listed, tallies = np.zeros(MOST_CANDIDATES, np.int64), np.zeros(MOST_CANDIDATES + 1, _TALLY)
        return cls(np.zeros(actions), listed, tallies)


@inline
def _charge_worth_j(world: World, prices: Prices) -> float:
    """The worth of the relays' charge, less a constant. It grows by the rule's price on a joule."""
    left_s, worth_j = world.episode.end_s - world.episode.time_s, 0.0
    for j in range(len(world.relays) if prices.drain_w > 0.0 and left_s > 0.0 else 0):
        bearable = min(affordable_w(world, j) / prices.drain_w, 1e300)
        worth_j += prices.drain_w * left_s * math.log(bearable + _LEAST_BEARABLE)
    return worth_j


@inline
def _roll_out(world: World, data: NetworkData, prices: Prices, action: int) -> tuple[float, int]:
    joules, steps = take_step(world, data, action), 1
    while not world.episode.done:
        joules, steps = joules + take_step(world, data, least_added(world, prices)), steps + 1
    return joules - _charge_worth_j(world, prices), steps


@inline
def _rank(tallies: Table, count: int, futures: int, doubt_j: float) -> None:
    """Sort the challengers by what they are believed to cost. Noisy samples count for little."""
    spare = len(tallies) - 1
    for n in range(1, count):
        tally = tallies[n]
        mean_j = tally.sum_j / futures
        noise = (tally.squares - futures * mean_j**2 + (4.0 * doubt_j) ** 2) / futures**2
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


@inline
def _window_s(world: World, mean_stay_s: float) -> float:
    return float(min(_INTERVALS * world.rules.review_interval_s, _STAYS * mean_stay_s))


@inline
def draw_future(batch: Batch, data: NetworkData, key: Key) -> None:
    copy_episode(batch, PRESENT, batch, FUTURE)
    redraw_future(world_of(batch, 1, 0), data, key)


@inline
def try_each(
    batch: Batch, data: NetworkData, rule: Prices, tallies: Table, mean_stay_s: float
) -> tuple[int, float]:
    """Roll out each candidate on the future. Returns the steps, and how long the pair was there."""
    then, world = world_of(batch, 1, 0), world_of(batch, 2, 0)
    leaves_s, rules = then.pairs[then.episode.request].departure_s, then.rules
    prices = Prices(_RELAY_PRICE * rule.relay_w, *rule[1:])
    horizon_s, own_j, steps = rules.horizon_s, 0.0, 0
    last_s = min(horizon_s, then.episode.time_s + _window_s(then, mean_stay_s))
    rules.horizon_s = min(leaves_s + _STAYS_AFTER_LEAVING * mean_stay_s, last_s)
    for n in range(len(tallies)):
        copy_episode(batch, FUTURE, batch, TRIAL)
        joules, taken = _roll_out(world, data, prices, widened(tallies[n].action))
        own_j, steps = own_j if n else joules, steps + taken + 1
        tallies[n].sum_j += joules - own_j
        tallies[n].squares += (joules - own_j) ** 2
    rules.horizon_s = horizon_s
    return steps, min(leaves_s, last_s) - then.episode.time_s


@kernel
def choose(
    batch: Batch, data: NetworkData, prices: Prices, seed: Key, steps: float, s: Scratch
) -> int:
    """The best action for the episode in row 0, after about so many simulated `steps`."""
    now, tallies = world_of(batch, 0, 0), s.tallies
    rules, episode, usual_w = now.rules, now.episode, _usual_w(now, prices)
    own = s.listed[0] = least_added(now, prices)
    count = list_candidates(now, prices, _REACH * usual_w, s.priced_w, s.listed)
    stay_s = min(overlaps_s(now, rules.mean_stay_s)[0], _window_s(now, rules.mean_stay_s))
    for n in range(count):
        tally = tallies[n]
        tally.action, tally.sum_j, tally.squares = s.listed[n], 0.0, 0.0
        tally.prior_j = _TRUST * stay_s * (s.priced_w[tally.action] - s.priced_w[own])
    rate: Any = np.float64(now.pairs[episode.request].rate_mbps).view(np.int64)
    key = rng.subkey(
        future_key(now, seed), rate
    )  # so that episodes do not all try the same futures
    steps *= _REVIEW_STEPS if episode.current != NONE else 1.0
    steps /= max(math.ceil(math.log2(max(count - 1, 1))), 1)
    futures = done = 0
    while count > 1:
        draw_future(batch, data, rng.subkey(key, futures))
        done += try_each(batch, data, prices, tallies[:count], rules.mean_stay_s)[0]
        futures += 1
        if done >= steps:
            _rank(tallies, count, futures, _DOUBT * usual_w * stay_s)
            if count <= 3:
                return int(tallies[1].action if tallies[1].belief_j < 0.0 else own)
            count, done = 1 + count // 2, 0
    return int(own)
