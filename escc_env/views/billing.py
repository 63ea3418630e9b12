"""The charged reward: what a decision can be expected to cost over the pair's stay."""

import math
from typing import NamedTuple

from escc_env.compiling.decorators import helper, inline
from escc_env.engine.actions import placement_of
from escc_env.engine.channel import describe_on, gather, share_by_rule
from escc_env.engine.events import decide, fall_back
from escc_env.engine.ledger import step_energy_j
from escc_env.engine.state import BLOCKED, NONE, SERVED, World, links_on, widened
from escc_env.physics.cost import cost_on, floor_on_added
from escc_env.physics.radio import LN2, relayed_slope, slope_of
from escc_env.support.aliases import Array

# Columns of a fit: the mean stay, the joules in one unit of reward, and each trait's weight.
STAY, SCALE, WEIGHTS = range(3)
TRAITS = 6
_CLIP = 20.0
# Columns of the memory: the potential, the pairs' least cost, and the count of pairs it covers.
_POTENTIAL, _FLOOR, _COUNTED = range(3)
MEMORY = 3
_REVIEWS_AHEAD = 4.0
"""For how many intervals a placement is expected to last. Any value gives the same return."""
Traits = tuple[float, float, float, float, float, float]


class Billing(NamedTuple):
    fit: Array  # [env, column]
    next_fit: Array  # [env, column] for the upcoming episode
    joules: Array  # [env] of the step under way
    reward: Array  # [env] of the latest action
    memory: Array  # [env, column] for episodes with reviews


@inline
def overlaps_s(world: World, mean_stay_s: float) -> tuple[float, float]:
    """How long one pair, and how long each of two, can be expected to stay before the horizon."""
    left_s = world.rules.horizon_s - world.episode.time_s
    if mean_stay_s == math.inf:
        return left_s, left_s
    gone = -math.expm1(-left_s / mean_stay_s)
    return mean_stay_s * gone, 0.5 * mean_stay_s * gone * (2.0 - gone)


@inline
def traits_of(world: World, stay_s: float, shared_s: float) -> Traits:
    """Numbers that predict the charge from the request alone, whatever the agent has done."""
    links, rate = (
        world.links[world.episode.request, 0],
        world.pairs[world.episode.request].rate_mbps,
    )
    slope = 1.0 / links[0]
    for j in range(len(world.relays)):
        slope = min(slope, 2.0 * relayed_slope(links[0], links[2 * j + 1], links[2 * j + 2]))
    load = rate * LN2 / world.channels[0].bandwidth
    ceiling = world.rules.blocking_w if world.rules.max_power_w < math.inf else math.inf
    best = min(load * slope, ceiling) if slope < math.inf else world.rules.blocking_w
    direct = min(load / links[0], ceiling) if links[0] > 0.0 else world.rules.blocking_w
    roots = shared_s * math.sqrt(best), shared_s * math.sqrt(direct)
    return stay_s * best, stay_s * direct, roots[0], roots[1], shared_s * load, shared_s


@inline
def expected_joules(added_w: float, alone_w: float, stay_s: float, shared_s: float) -> float:
    """The power that a pair needs alone lasts for its stay. What it adds by sharing the channel
    lasts until either side leaves, which on average takes half as long."""
    return alone_w * stay_s + (added_w - alone_w) * shared_s


@helper
def decide_and_bill(world: World, action: int, billing: Billing, env: int) -> None:
    """`decide`, and open the step's charge with what the action costs less the baseline."""
    fit, slot = billing.fit[env], widened(world.episode.request)
    k = placement_of(world.layout, action if world.mask[action] else fall_back(world, action))[0]
    stay_s, shared_s = overlaps_s(world, fit[STAY])
    baseline, before_w = 0.0, world.channels[k].power_w
    if slot != NONE:
        for n, trait in enumerate(traits_of(world, stay_s, shared_s)):
            baseline += trait * fit[WEIGHTS + n]
    decide(world, action)
    joules = 0.0 if slot == NONE else world.rules.blocking_w * stay_s
    if k != NONE:
        added_w = world.channels[k].power_w - before_w
        alone_w = cost_on(world.curves[slot], world.channels[k].bandwidth)
        joules = expected_joules(added_w, alone_w, stay_s, shared_s)
    billing.joules[env] = joules - baseline


@helper
def _refund(world: World, mean_stay_s: float) -> float:
    """What the relays that were handed over in this step can be expected to save."""
    stay_s, shared_s = overlaps_s(world, mean_stay_s)
    joules = 0.0
    for slot in world.queue[: world.episode.present]:
        pair = world.pairs[slot]
        earlier, pair.earlier_option = widened(pair.earlier_option), NONE
        if pair.status != SERVED or earlier in (NONE, widened(pair.option)):
            continue
        k = widened(pair.channel)
        count, channel = gather(world, k), world.channels[k]
        place, other = 0, channel.first
        while other != slot:
            place, other = place + 1, world.pairs[other].next
        old = world.work[place]
        describe_on(world, old, widened(slot), k, earlier)
        alone_w = cost_on(old, channel.bandwidth) - cost_on(world.curves[slot], channel.bandwidth)
        saved_w = share_by_rule(world, k, count) - channel.power_w
        if saved_w < math.inf:
            joules += expected_joules(saved_w, alone_w, stay_s, shared_s)
    return joules


@inline
def _least_alone_w(world: World, slot: int) -> float:
    """What a pair would cost with every relay and channel to itself. No action changes it."""
    rules, least = world.rules, math.inf
    for k in range(len(world.channels) if rules.by_channel else 1):
        links = links_on(world, slot, k)
        load = world.pairs[slot].rate_mbps * LN2 / world.channels[k].bandwidth
        for option in range(world.layout.options):
            least = min(least, floor_on_added(rules, slope_of(links, option), load, option, 0.0))
    return float(min(least, rules.blocking_w) if rules.may_strand else least)


@helper
def review_joules(world: World, mean_stay_s: float, memory: Array) -> float:
    """With reviews, a step's charge: its true energy, shaped by a potential.

    The potential is the power above what the pairs would need at best, over the time that it can be
    expected to last. So a move is paid for its saving at once, and the charges of an episode sum to
    its energy, less a part that no action changes.
    """
    episode, rules = world.episode, world.rules
    elapsed_s, lifted = episode.time_s - episode.step_start_s, episode.current != NONE
    joules = step_energy_j(world) - memory[_FLOOR] * elapsed_s - memory[_POTENTIAL]
    counted = episode.present - episode.waiting - (episode.request != NONE and not lifted)
    if elapsed_s > 0.0 or counted != memory[_COUNTED]:
        memory[_FLOOR], memory[_COUNTED] = 0.0, counted
        for slot in world.queue[: episode.present]:
            if world.pairs[slot].status in (SERVED, BLOCKED) or (
                lifted and slot == episode.request
            ):
                memory[_FLOOR] += _least_alone_w(world, widened(slot))
    power_w = episode.blocked * rules.blocking_w + (world.episode.lifted_w if lifted else 0.0)
    for k in range(len(world.channels)):
        power_w += world.channels[k].power_w
    lasts_s = 1.0 / (1.0 / mean_stay_s + 1.0 / (_REVIEWS_AHEAD * rules.review_interval_s))
    memory[_POTENTIAL] = (power_w - memory[_FLOOR]) * overlaps_s(world, lasts_s)[0]
    return float(joules + memory[_POTENTIAL])


@inline
def start_billing(billing: Billing, env: int) -> None:
    for column in range(billing.fit.shape[1]):
        billing.fit[env, column] = billing.next_fit[env, column]
    for column in range(MEMORY):
        billing.memory[env, column] = 0.0


@inline
def close_bill(world: World, billing: Billing, env: int) -> None:
    """At the next decision, or the end: write the step's reward."""
    fit = billing.fit[env]
    if world.rules.review_interval_s < math.inf:
        billing.joules[env] = review_joules(world, fit[STAY], billing.memory[env])
    elif world.episode.step_handed:
        billing.joules[env] -= _refund(world, fit[STAY])
        world.episode.step_handed = False
    billing.reward[env] = min(max(-billing.joules[env] / fit[SCALE], -_CLIP), _CLIP)
