"""The charged reward: what a decision can be expected to cost over the pair's stay.

A decision pays for the power that the pair needs alone for its expected stay, and for what it adds
by sharing until either side is expected to leave. A handover refunds its expected saving. A
baseline is subtracted, which is fitted to the request by playing `grc` on training seeds. The
result is scaled, and clipped to 20 either way.

With reviews, levels or batteries, a placement's cost can change later. The charge is then the
step's true energy, plus the change in a potential: the power above what the pairs would need at
best, over the next few intervals. The potential also holds what each level adds until the pair's
next review, each outage until the links next change, and a worth for the charge that relays have
lost.
"""

import math
from typing import NamedTuple

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine.actions import placement_of
from escc_env.engine.batteries import charged_part, gain_w, has_batteries
from escc_env.engine.channel_cost import (
    blocked_w,
    cost_alone,
    describe_on,
    floor_alone,
    gather,
    held_w,
    outruns_plan,
    planned_cost,
    share_by_rule,
)
from escc_env.engine.events import decide, fall_back
from escc_env.engine.ledger import step_energy_j
from escc_env.engine.sending import costs_of, in_outage
from escc_env.engine.state import (
    BLOCKED,
    NONE,
    SERVED,
    World,
    is_displaced,
    links_on,
    truth_of,
    widened,
)
from escc_env.physics.radio import LN2
from escc_env.physics.relaying import slope_of, slope_through
from escc_env.support.aliases import Array, Record

# Columns of a fit: the mean stay, the joules in one unit of reward, and each trait's weight.
STAY, SCALE, WEIGHTS = range(3)
TRAITS = 6
_CLIP = 20.0
# Columns of the memory: the potential, the pairs' least cost, the count of pairs it covers, and
# the watts that are taken off the energy.
_POTENTIAL, _FLOOR, _COUNTED, _SPARED = range(4)
MEMORY = 4
_REVIEWS_AHEAD = 4.0
"""For how many intervals a placement is expected to last. Any value gives the same return."""
_LAST_JOULE = 4.0
"""What a relay's last joule is expected to save. This too changes no return."""
Traits = tuple[float, float, float, float, float, float]


class Billing(NamedTuple):
    fit: Array  # [env, column]
    next_fit: Array  # [env, column] for the upcoming episode
    joules: Array  # [env] of the step under way
    reward: Array  # [env] of the latest action
    memory: Array  # [env, column] for episodes that are `shaped`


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
        slope = min(slope, 2.0 * slope_through(links, j))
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
        alone_w = cost_alone(world, k, world.curves[slot])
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
        alone_w = cost_alone(world, k, old) - cost_alone(world, k, world.curves[slot])
        saved_w = share_by_rule(world, k, count) - channel.power_w
        if saved_w < math.inf:
            joules += expected_joules(saved_w, alone_w, stay_s, shared_s)
    return joules


@inline
def least_alone_w(world: World, slot: int) -> float:
    """What a pair would cost with every relay and channel to itself. No action changes it."""
    rules, least = world.rules, math.inf
    for k in range(len(world.channels) if rules.by_channel else 1):
        links = links_on(world, slot, k)
        load = world.pairs[slot].rate_mbps * LN2 / world.channels[k].bandwidth
        for option in range(world.layout.options):
            least = min(least, floor_alone(world, option, slope_of(links, option), load))
    may_lack = rules.may_strand or outruns_plan(rules)
    return float(min(least, blocked_w(world, slot)) if may_lack else least)


@inline
def shaped(rules: Record) -> bool:
    """Whether a decision's cost can change after it is made, so that no one charge will do."""
    return bool(rules.review_interval_s < math.inf or rules.has_levels or has_batteries(rules))


@inline
def _level_joules(world: World, mean_stay_s: float) -> float:
    """What the levels add until each pair's next review, and outages until the links change."""
    episode, rules, truth, joules = world.episode, world.rules, truth_of(world), 0.0
    stay_s, steady_s = overlaps_s(world, mean_stay_s)[0], truth.clock.next_link_s - episode.time_s
    for slot in range(episode.peak):
        pair, curve = world.pairs[slot], world.curves[slot]
        if pair.status != SERVED:
            continue
        held_s = episode.next_review_s - episode.time_s
        if held_s <= 0.0 and (pair.rank <= episode.reviewed or pair.arrival_s >= episode.time_s):
            held_s = rules.review_interval_s
        source_w, relay_w = costs_of(world, slot)
        needed_w = planned_cost(world, slot) if curve.share > 0.0 else 0.0
        joules += (source_w + relay_w - needed_w) * min(held_s, stay_s)
        joules += in_outage(world, slot) * rules.blocking_w * min(held_s, stay_s, steady_s)
    return joules


@inline
def _fading(world: World) -> float:
    """Toward the horizon, a relay's charge loses its worth."""
    return float(min(3.0 * (1.0 - world.episode.time_s / world.rules.horizon_s), 1.0))


@inline
def joule_worth(world: World, j: int) -> float:
    """What a relay's next joule would have saved later: the slope of `_battery_joules`."""
    return _LAST_JOULE * (1.0 - charged_part(world, j)) * _fading(world)


@inline
def _battery_joules(world: World, lasts_s: float) -> float:
    """The worth of the charge that is gone or about to go."""
    rules, worth = world.rules, 0.0
    for j in range(len(world.relays)):
        drained = max(-gain_w(world, j), 0.0) * lasts_s / rules.relay_battery_j
        gone = min(1.0 - charged_part(world, j) + drained, 1.0)
        worth += 0.5 * _LAST_JOULE * rules.relay_battery_j * gone * gone
    return float(worth * _fading(world))


@only_with("review_interval_s", "has_levels", "relay_battery_j")
def shaped_joules(world: World, mean_stay_s: float, memory: Array) -> float:
    """A step's charge: its true energy, shaped by a potential.

    The potential is the power above what the pairs would need at best, over the time that it can be
    expected to last. So a move is paid for its saving at once, and the charges of an episode sum to
    its energy, less a part that no action changes.
    """
    episode, rules = world.episode, world.rules
    elapsed_s, lifted = episode.time_s - episode.step_start_s, episode.current != NONE
    joules = step_energy_j(world) - memory[_SPARED] * elapsed_s - memory[_POTENTIAL]
    counted = episode.present - episode.waiting - (episode.request != NONE and not lifted)
    if elapsed_s > 0.0 or counted != memory[_COUNTED]:
        memory[_FLOOR], memory[_COUNTED] = 0.0, counted
        for slot in world.queue[: episode.present]:
            if world.pairs[slot].status in (SERVED, BLOCKED) or (
                lifted and slot == episode.request
            ):
                memory[_FLOOR] += least_alone_w(world, widened(slot))
    displaced = episode.request != NONE and is_displaced(world)  # actions decide when that comes
    if not (displaced and (rules.has_levels or has_batteries(rules))):
        memory[_SPARED] = memory[_FLOOR]
    power_w = episode.blocked * rules.blocking_w + (world.episode.lifted_w if lifted else 0.0)
    for k in range(len(world.channels)):
        power_w += held_w(world, k)
    for slot in range(episode.peak if rules.shortfall_j > 0.0 else 0):
        if world.pairs[slot].status == BLOCKED:
            power_w += rules.shortfall_j * world.pairs[slot].rate_mbps
    lasts_s = 1.0 / (1.0 / mean_stay_s + 1.0 / (_REVIEWS_AHEAD * rules.review_interval_s))
    lasts_s = overlaps_s(world, lasts_s)[0]
    memory[_POTENTIAL] = (power_w - memory[_FLOOR]) * lasts_s
    if rules.has_levels and not outruns_plan(rules):
        memory[_POTENTIAL] += _level_joules(world, mean_stay_s)
    if has_batteries(rules):
        memory[_POTENTIAL] += _battery_joules(world, lasts_s)
    return float(joules + memory[_POTENTIAL])


@inline
def as_reward(joules: float, billing: Billing, env: int) -> float:
    return float(min(max(-joules / billing.fit[env, SCALE], -_CLIP), _CLIP))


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
    if shaped(world.rules):
        billing.joules[env] = shaped_joules(world, fit[STAY], billing.memory[env])
    elif world.episode.step_handed:
        billing.joules[env] -= _refund(world, fit[STAY])
        world.episode.step_handed = False
    billing.reward[env] = as_reward(billing.joules[env], billing, env)
