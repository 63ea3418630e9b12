"""The request's cheapest legal choices: direct and the best relays, each on its best channels."""

import math

from escc_env.compiling.decorators import helper, inline
from escc_env.engine.actions import action_of
from escc_env.engine.channel_cost import added_floor, added_power, cost_alone, describe_on, load_on
from escc_env.engine.state import NONE, World, is_legal, links_on, widened
from escc_env.physics.relaying import DIRECT, slope_of
from escc_env.support.aliases import Array

# Rows of the scratch space for channels.
_LOAD, _FLOOR = range(2)
CHANNEL_SCRATCH = 2


@inline
def _insert(keys: Array, values: Array, key: int, value: float) -> None:
    """Keep the least values in order. The earlier of two equal ones stays ahead."""
    at = len(values) - 1
    if value < values[at]:
        while at > 0 and value < values[at - 1]:
            keys[at], values[at], at = keys[at - 1], values[at - 1], at - 1
        keys[at], values[at] = key, value


@inline
def _clear(keys: Array, values: Array) -> None:
    for at in range(len(values)):
        keys[at], values[at] = NONE, math.inf


@helper
def _cheapest_channels(
    world: World,
    option: int,
    limit_w: float,
    scratch: Array,
    actions: Array,
    added_w: Array,
) -> None:
    """The option's legal actions that add least, of those under the limit; NONE where too few.

    Channels are tried in the order of a quick floor on what they add, until it rules out the rest.
    """
    floors, slot = scratch[_FLOOR], widened(world.episode.request)
    rules, curve = world.rules, world.work[len(world.work) - 1]
    describe_on(world, curve, slot, 0, option)
    for k in range(len(floors)):
        slope = slope_of(links_on(world, slot, k), option) if rules.by_channel else curve.slope
        floors[k] = added_floor(world, k, option, slope, scratch[_LOAD, k])
    for k in range(0 if world.rules.unconstrained else len(floors)):
        floors[k] = floors[k] if is_legal(world, k, option) else math.inf
    _clear(actions, added_w)
    while True:
        lowest, floor = 0, math.inf
        for k in range(len(floors)):
            lower = floors[k] < floor
            lowest, floor = k if lower else lowest, floors[k] if lower else floor
        if not floor < min(limit_w, added_w[len(added_w) - 1]):
            return
        floors[lowest] = math.inf
        channel = world.channels[lowest]
        # On an empty channel there is nothing to share out.
        exact_w = (
            added_power(world, lowest, option)
            if channel.count or rules.by_channel or rules.objective_is_radiated
            else cost_alone(world, lowest, curve)
        )
        _insert(actions, added_w, action_of(world.layout, lowest, option), exact_w)


@inline
def _rank_relays(
    world: World,
    slopes: Array,
    scratch: Array,
    best: Array,
    costs: Array,
    action: Array,
    added_w: Array,
) -> None:
    """Try the free relays by rising slope, until that rules out the rest. This uses up `slopes`."""
    least_nats = math.inf
    for load in scratch[_LOAD]:
        least_nats = min(least_nats, load if world.rules.objective_is_radiated else 2.0 * load)
    while True:
        lowest, slope = NONE, math.inf
        for option in range(1, len(slopes)):
            if slopes[option] < slope and world.relays[option - 1].holder == NONE:
                lowest, slope = option, slopes[option]
        limit_w = costs[len(costs) - 1]
        if not slope * least_nats < limit_w:
            return
        slopes[lowest] = math.inf
        _cheapest_channels(world, lowest, limit_w, scratch, action, added_w)
        _insert(best, costs, lowest, added_w[0])


@inline
def list_choices(
    world: World,
    slopes: Array,
    scratch: Array,
    best: Array,
    costs: Array,
    actions: Array,
    added_w: Array,
) -> None:
    """Fill `actions[way, rank]` and `added_w`: direct first, then the relays that add least.

    `slopes` is scratch with an entry for each option, and `best` and `costs` for each listed relay.
    Where everything is legal and channels are alike, the slopes alone rank the relays.
    """
    slot = widened(world.episode.request)
    for option in range(len(slopes)):
        slopes[option] = slope_of(world.links[slot, 0], option)
    for k in range(len(world.channels)):
        scratch[_LOAD, k] = load_on(world, k)
        for option in range(len(slopes) if world.rules.by_channel else 0):
            own = slope_of(links_on(world, slot, k), option)
            slopes[option] = min(slopes[option], own) if k else own
    _clear(best, costs)
    if world.rules.unconstrained and not world.rules.by_channel:
        for option in range(1, len(slopes)):
            free = world.relays[option - 1].holder == NONE
            _insert(best, costs, option, slopes[option] if free else math.inf)
    else:
        _rank_relays(world, slopes, scratch, best, costs, actions[0, :1], added_w[0, :1])
    for way in range(len(actions)):
        option = DIRECT if way == 0 else best[way - 1]
        if option == NONE:
            _clear(actions[way], added_w[way])
        else:
            _cheapest_channels(world, option, math.inf, scratch, actions[way], added_w[way])
