"""The integral of the moments' bounds."""

from escc_env import ESCCEnv, InputError
from escc_env.lowlevel.compiling import heavy_kernel, helper, inline
from escc_env.lowlevel.episodes import (
    Batch,
    NetworkData,
    World,
    links_on,
    next_moment,
    scratch_copy,
    simulator_of,
    widened,
    world_of,
)
from escc_env.lowlevel.physics import NONE, CostRules
from escc_solvers.bounding.ascent import ascend
from escc_solvers.bounding.workspace import Workspace, new_workspace
from escc_solvers.policy import innermost
from escc_solvers.static.assignment import Problem, describe_options
from escc_solvers.static.channel_prices import needs_own_prices
from escc_solvers.static.instance import FORBIDDEN_W
from escc_solvers.static.pooled import pooled_bound

_SIZE_PER_CALL = 200_000
"""Once the moments' pairs x options x channels add up to this, Ctrl-C can be noticed."""
_PRECISION = 2e-4
"""Of the pooled bound, as a part of it."""
_MARGIN = 1e-9
"""Taken off the bound, so that rounding cannot put it above an optimal policy's energy."""


@inline
def _read_pairs(space: Workspace, problem: Problem, world: World) -> int:
    """Describe the pairs that are new, or all if links changed. Returns the slots in use."""
    memory, rules, pairs = space.memory[0], world.rules, 0
    cost_rules = CostRules(
        rules.max_power_w, rules.source_w, rules.relay_w, rules.objective_is_radiated
    )
    version = world.episode.relinks + world.episode.changes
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
                describe_options(problem, layer, i, pair.rate_mbps, links, cost_rules)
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


@helper
def _bound_moment(space: Workspace, world: World, unserved_w: float, seconds: float) -> float:
    memory = space.memory[0]
    problem = Problem(
        space.curves,
        space.useful,
        space.bandwidth,
        world.pair_open,
        world.option_open,
        0,
        space.work,
    )
    pairs = _read_pairs(space, problem, world)
    _clear_departed(space, widened(world.episode.peak))
    if pairs == 0:
        return 0.0
    memory.moments = min(memory.moments + 1, 30)
    memory.moment_s += (seconds - memory.moment_s) / memory.moments
    own_prices = needs_own_prices(problem, widened(world.episode.present))
    bound_w = pooled_bound(space.market, problem, pairs, own_prices, unserved_w, _PRECISION, None)
    resting, memory.rest = memory.rest > 0, max(memory.rest - 1, 0)
    if resting or pairs > len(space.ascent.order) or bound_w == 0.0:
        return bound_w
    return ascend(space, problem, pairs, bound_w, unserved_w, seconds / memory.moment_s)


@heavy_kernel
def _integrate(space: Workspace, batch: Batch, data: NetworkData, unserved_w: float) -> bool:
    """Add some moments to the energy. Returns whether the horizon is reached."""
    world, size = world_of(batch, 0, 0), 0
    for k in range(len(space.bandwidth)):
        space.bandwidth[k] = world.channels[k].bandwidth
    while size < _SIZE_PER_CALL:
        seconds = next_moment(world, data)
        if seconds == 0.0:
            return True
        space.memory[0].energy_j += seconds * _bound_moment(space, world, unserved_w, seconds)
        size += 1000 + widened(world.episode.present) * world.option_open.size
    return False


def bound_j(env: object) -> float:
    """A proven lower bound on the energy that any policy or controller spends from now on.

    Just after `reset`, it is the episode's bound. It reads the true future, and leaves the
    environment as it was.
    """
    inner = innermost(env)
    if not isinstance(inner, ESCCEnv):
        raise InputError("env: the bound is of one episode, so it needs a single environment")
    can_block, simulator = inner.can_block, simulator_of(inner)
    batch = scratch_copy(simulator, 0)
    rules = batch.rules[batch.episode["entry"][0]]
    channels, options = batch.option_open.shape[1:]
    layers = channels if rules["objective_is_radiated"] or rules["by_channel"] else 1
    space = new_workspace(batch.pairs.shape[1], options, channels, layers)
    unserved_w = float(rules["blocking_w"]) if can_block else FORBIDDEN_W
    while not _integrate(space, batch, simulator.catalogue.data, unserved_w):
        pass
    return float(space.memory["energy_j"][0]) * (1 - _MARGIN)
