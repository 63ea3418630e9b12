"""The integral of the moments' bounds."""

import math

import numpy as np

from escc_env import ESCCEnv, InputError
from escc_env.catalogue.blocking import may_fail
from escc_env.compiling.decorators import helper, inline, kernel
from escc_env.engine.actions import NONE
from escc_env.engine.batteries import has_batteries, supply_j
from escc_env.engine.state import (
    Batch,
    NetworkData,
    World,
    air_of,
    links_on,
    truth_of,
    widened,
    world_of,
)
from escc_env.engine.timeline import next_moment
from escc_env.env import simulator_of
from escc_env.features import (
    BATTERIES,
    BY_CHANNEL,
    COUNTING,
    INTERFERENCE,
    LEVELS,
    PRICED_SHORTFALL,
    RELAYING,
    REVIEWS,
    refuse_unknown,
)
from escc_env.physics.interference import sends_least_at_once
from escc_env.physics.relaying import DIRECT
from escc_env.queries.forks import scratch_copy
from escc_env.support.aliases import Array
from escc_solvers.bounding.ascent import ascend
from escc_solvers.bounding.joule_prices import (
    ROUNDING_WITH_LEVELS,
    JoulePrices,
    best_factors,
    describe_priced,
    new_joule_prices,
    note_spending,
)
from escc_solvers.bounding.shortfall import least_when_short_w, overload_w
from escc_solvers.bounding.workspace import Workspace, new_workspace
from escc_solvers.policy import innermost
from escc_solvers.static.assignment import Problem
from escc_solvers.static.instance import FORBIDDEN_W
from escc_solvers.static.market import most_worth, needs_own_prices, sum_of
from escc_solvers.static.pooled import pooled_bound, unshared_bound

_SIZE_PER_CALL = 200_000
"""Once the moments' pairs x options x channels add up to this, Ctrl-C can be noticed."""
_PRECISION = 2e-4
"""Of the pooled bound, as a part of it."""
_MARGIN = 1e-9
"""Taken off the bound, so that rounding cannot put it above an optimal policy's energy."""


@inline
def _read_pairs(space: Workspace, prices: JoulePrices, problem: Problem, world: World) -> int:
    """Describe the pairs that are new, or all if links changed. Returns the slots in use."""
    memory, pairs = space.memory[0], 0
    version = world.clock.relinks + world.episode.changes
    relinked, memory.version = version != memory.version, version
    memory.relinked |= relinked
    for i in range(world.episode.peak):
        space.market.present[i] = False
    for n in range(world.episode.present):
        i = widened(world.queue[n])
        slot, pair, pairs = space.slots[i], world.pairs[i], max(pairs, i + 1)
        if slot.rank != pair.rank or relinked:
            slot.changed, slot.tabulated = slot.changed or slot.rank != pair.rank, False
            for layer in range(len(space.curves)):
                links = links_on(world, i, layer)
                describe_priced(prices, problem, layer, i, pair.rate_mbps, links, world.rules)
            if world.rules.shortfall_j > 0.0:
                space.market.short_w[i] = least_when_short_w(problem, world, i)
        space.market.present[i], slot.rank = True, pair.rank
    return pairs


@inline
def _clear_departed(space: Workspace, slots: int) -> None:
    """A vacant slot has no useful option, so it is in no column."""
    for i in range(slots):
        slot = space.slots[i]
        if not space.market.present[i] and slot.rank != NONE:
            slot.rank = NONE
            for layer in range(len(space.useful)):
                for option in range(space.useful.shape[2]):
                    space.useful[layer, i, option] = False


@inline
def _note_relays(
    space: Workspace, prices: JoulePrices, world: World, pairs: int, seconds: float
) -> None:
    for i in range(pairs):
        buyer = space.market.buyers[i]
        if space.market.present[i] and buyer.option > DIRECT and buyer.used_mhz > 0.0:
            curve, links = (
                space.curves[buyer.layer, i, buyer.option],
                links_on(world, i, buyer.layer),
            )
            note_spending(prices, curve, buyer, links, world.rules, seconds)


@inline
def _first_price(space: Workspace, pairs: int) -> float:
    """About where light loads would buy all the spectrum. So no unit of power enters the search."""
    weights = 0.0
    for i in range(pairs):
        least = math.inf
        for layer in range(len(space.curves)):
            for option in range(space.curves.shape[2]):
                if space.useful[layer, i, option]:
                    least = min(least, space.curves[layer, i, option].weight)
        weights += least if least < math.inf else 0.0
    root = weights / sum_of(space.bandwidth)
    return root * root


@helper
def _bound_moment(
    space: Workspace,
    prices: JoulePrices,
    problem: Problem,
    world: World,
    unserved_w: float,
    seconds: float,
    quick: bool,
) -> float:
    memory = space.memory[0]
    pairs = _read_pairs(space, prices, problem, world)
    _clear_departed(space, widened(world.episode.peak))
    if pairs == 0:
        return 0.0
    if space.market.quote[0].price == 0.0:
        space.market.quote[0].price = _first_price(space, pairs)
        if space.market.quote[0].price == 0.0:  # no pair can be served
            lacking_w = 0.0
            for i in range(pairs):
                lacking_w += most_worth(space.market, i, unserved_w)
            return lacking_w
    if world.rules.interference and world.rules.has_levels:
        return unshared_bound(space.market, problem, pairs, unserved_w)
    memory.moments = min(memory.moments + 1, 30)
    memory.moment_s += (seconds - memory.moment_s) / memory.moments
    own_prices = needs_own_prices(problem, widened(world.episode.present))
    bound_w = pooled_bound(space.market, problem, pairs, own_prices, unserved_w, _PRECISION, None)
    if quick:
        _note_relays(space, prices, world, pairs, seconds)
        return bound_w
    resting, memory.rest = memory.rest > 0, max(memory.rest - 1, 0)
    if resting or pairs > len(space.ascent.order) or bound_w == 0.0:
        return bound_w
    return ascend(space, problem, pairs, bound_w, unserved_w, seconds / memory.moment_s)


@kernel
def _integrate(
    space: Workspace,
    prices: JoulePrices,
    batch: Batch,
    data: NetworkData,
    unserved_w: float,
    quick: bool,
) -> bool:
    """Add some moments to the energy. Returns whether the horizon is reached.

    If `quick`, it takes only the pooled bound, and notes what the relays spend in that.
    """
    world, size = world_of(batch, 0, 0), 0
    truth = truth_of(world)
    problem = Problem(
        space.curves,
        space.useful,
        space.bandwidth,
        world.pair_open,
        world.option_open,
        0,
        space.work,
        sends_least_at_once(world.rules),
        air_of(truth),
    )
    for k in range(len(space.bandwidth)):
        space.bandwidth[k] = world.channels[k].bandwidth
    while size < _SIZE_PER_CALL:
        seconds = next_moment(world, data)
        if seconds == 0.0:
            return True
        bound_w = _bound_moment(space, prices, problem, truth, unserved_w, seconds, quick)
        if world.rules.shortfall_j > 0.0 and not world.rules.interference:
            bound_w = max(bound_w, overload_w(problem, truth))
        space.memory[0].energy_j += seconds * bound_w
        size += 1000 + widened(world.episode.present) * world.option_open.size
    return False


_PROVEN_WITH = (
    BY_CHANNEL,
    INTERFERENCE,
    REVIEWS,
    COUNTING,
    BATTERIES,
    LEVELS,
    RELAYING,
    PRICED_SHORTFALL,
)


def bound_j(env: object) -> float:
    """A proven lower bound on the energy that any policy or controller spends from now on.

    Just after `reset`, it is the episode's bound. It reads the true future, and leaves the
    environment as it was.
    """
    inner = innermost(env)
    if not isinstance(inner, ESCCEnv):
        raise InputError("env: the bound is of one episode, so it needs a single environment")
    can_block, simulator = inner.can_block, simulator_of(inner)
    refuse_unknown("bound", simulator.features.on, _PROVEN_WITH, "leave it out")
    simulator.guard_future("the bound")
    rules = simulator.batch.rules[simulator.batch.episode["entry"][0]]
    channels, options = simulator.channels, simulator.relays + 1
    layers = channels if rules.objective_is_radiated or rules.by_channel else 1
    unserved_w = float(rules.blocking_w) if can_block or may_fail(rules) else FORBIDDEN_W
    kept, supplies_j = (
        1 - (ROUNDING_WITH_LEVELS if rules.has_levels else _MARGIN),
        np.zeros(options - 1),
    )

    def at(factors: Array, quick: bool = True) -> tuple[float, Array]:
        batch, prices = scratch_copy(simulator, 0), new_joule_prices(factors)
        space = new_workspace(
            batch.pairs.shape[1], options, channels, layers, sends_least_at_once(rules)
        )
        while not _integrate(space, prices, batch, simulator.catalogue.data, unserved_w, quick):
            pass
        refund_j = float(((factors - 1) * supplies_j).sum())
        return float(space.memory["energy_j"][0]) * kept - refund_j, prices.spent_j[1:]

    plain_j = at(np.ones(options - 1), quick=False)[0]
    if not has_batteries(rules) or rules.interference:  # where a relay's watts have no one slope
        return plain_j
    left_s = rules.horizon_s - inner.time_s
    supplies_j[:] = [supply_j(rules, j, left_s) for j in simulator.batch.relays["charge_j"][0]]
    factors = best_factors(at, supplies_j)
    return max(plain_j, at(factors, quick=False)[0]) if (factors > 1).any() else plain_j
