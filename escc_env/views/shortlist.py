"""Each episode's shortlist of its cheapest actions, and the observation that describes it.

`ShortlistEnv` lists the inputs. Stored weights depend on every one of them.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import helper, inline, kernel, only_with
from escc_env.compiling.optional_code import use
from escc_env.engine.actions import NONE, action_of, at_level, block_of, placement_of
from escc_env.engine.batteries import affordable_w, charged_part
from escc_env.engine.channel_cost import (
    added_floor,
    added_power,
    blocked_w,
    cost_alone,
    cost_at_levels,
    describe_on,
    load_on,
    newcomer_power,
    outruns_plan,
    try_level,
)
from escc_env.engine.greedy import usual_move_w
from escc_env.engine.sending import lifted_in_outage, newcomer_costs, newcomer_spare
from escc_env.engine.state import Batch, World, is_legal, links_on, stay_action, widened, world_of
from escc_env.features import REVIEWS
from escc_env.physics.radio import LN2, least_spectrum
from escc_env.physics.relaying import DIRECT, slope_of
from escc_env.support.aliases import Array
from escc_env.support.arrays import OwnsArrays, is_sequence
from escc_env.support.errors import InputError, show, whole_number
from escc_env.views.logarithms import wide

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
    is_alike = not (rules.by_channel or rules.objective_is_radiated or rules.interference)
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
            if channel.count or not is_alike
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


HIGHEST = 4.0
"""Every input lies between 0 and this."""
_PER_LEVEL, _FOR_LEVELS, _PER_BATTERY = 2, 2, 2


class Extras(NamedTuple):
    levels: int = 0
    batteries: bool = False

    def inputs(self, choices: int) -> int:
        for_levels = _PER_LEVEL * self.levels * choices + _FOR_LEVELS * bool(self.levels)
        return for_levels + _PER_BATTERY * self.batteries * choices


PLAIN = Extras()


@inline
def squashed(value: float) -> float:
    """From 0 to 1, and a half at 1."""
    return 1.0 - 1.0 / (1.0 + value)


@inline
def _describe_level(world: World, k: int, option: int, level: int, out: Array) -> None:
    """What the pair would pay against the price of an outage, and what it would have to spare."""
    if outruns_plan(world.rules):  # so it pays all that it adds, the prices of falling short too
        before_w, slot = cost_at_levels(world, k), widened(world.episode.request)
        added_w = try_level(world, k, option, level, False) - before_w
        part = max(added_w, 0.0) / max(blocked_w(world, slot), 1e-300)
    else:
        try_level(world, k, option, level, level > 0)
        source_w, relay_w = newcomer_costs(world, k, level)
        part = (source_w + relay_w) / max(world.rules.blocking_w, newcomer_power(world, k))
    spare = newcomer_spare(world, k, level)
    out[0] = min(2.0 * math.sqrt(part), HIGHEST)
    out[1] = min(max(1.0 + 4.0 * float(wide(spare)), 0.0), HIGHEST)


@only_with("extras")
def show_extras(world: World, extras: Extras, choices: int, actions: Array, out: Array) -> None:
    """Repeat the first `choices` of the actions at each level, and describe them."""
    for n in range(len(out)):
        out[n] = 0.0
    for n in range(choices):
        k, option = placement_of(world.layout, actions[n])
        for level in range(1, extras.levels):
            actions[level * choices + n] = at_level(world.layout, actions[n], level)
        if k == NONE or (option == DIRECT and not extras.levels):
            continue
        for level in range(extras.levels):
            _describe_level(world, k, option, level, out[_PER_LEVEL * (level * choices + n) :])
        if extras.batteries and option != DIRECT:
            at = len(out) - _PER_BATTERY * (choices - n)
            if world.rules.has_levels:
                try_level(world, k, option, 0, True)
            else:
                added_power(world, k, option)
            drain_w = newcomer_costs(world, k, 0)[1]
            out[at] = charged_part(world, option - 1)
            out[at + 1] = min(math.sqrt(drain_w / affordable_w(world, option - 1)), HIGHEST)
    if extras.levels:
        episode, at = world.episode, _PER_LEVEL * extras.levels * choices
        out[at] = lifted_in_outage(world)
        out[at + 1] = episode.time_s == world.pairs[episode.request].arrival_s


_PER_CHOICE, _PER_RELAY, _CONTEXT, _FOR_BLOCKING = 5, 2, 8, 2
_MOST = 64
# Rows of an episode's memory: sums over its requests, with a column for each option.
_ROOTS, _LINKED, _SAVINGS = range(3)


class ShortlistSize(NamedTuple):
    relays: int
    channels: int

    def actions(self, may_block: bool, may_stay: bool = False, extras: Extras = PLAIN) -> int:
        return ((1 + self.relays) * self.channels + may_stay) * max(extras.levels, 1) + may_block

    def inputs(self, may_block: bool, may_stay: bool = False, extras: Extras = PLAIN) -> int:
        choices = self.actions(False, may_stay)
        described = _PER_CHOICE * choices + _PER_RELAY * self.relays
        return described + _CONTEXT + _FOR_BLOCKING * may_block + extras.inputs(choices)


DEFAULT_SIZE = ShortlistSize(2, 2)


def checked_size(size: object) -> ShortlistSize:
    if not is_sequence(size) or len(size) != 2:
        raise InputError(f"size: must be (relays, channels), got {show(size)}")
    relays = whole_number("size: its relays", size[0], 1, _MOST)  # a relay may be all that is legal
    return ShortlistSize(relays, whole_number("size: its channels", size[1], 1, _MOST))


def size_from_spaces(
    inputs: int, actions: int, extras: Extras = PLAIN
) -> tuple[ShortlistSize, bool, bool] | None:
    """The one size with these numbers, and whether it lists blocking and staying; or None."""
    for may_block, may_stay in itertools.product((False, True), repeat=2):
        for relays in range(1, _MOST + 1):
            choices = (actions - may_block) // max(extras.levels, 1) - may_stay
            size, lists = (
                ShortlistSize(relays, choices // (1 + relays)),
                (may_block, may_stay, extras),
            )
            if size.channels > 0 and (size.inputs(*lists), size.actions(*lists)) == (
                inputs,
                actions,
            ):
                return size, may_block, may_stay
    return None


class Lists(NamedTuple):
    """A row for each environment. Of the last six, which are scratch, a thread uses one row."""

    may_block: bool
    may_stay: bool
    extras: Extras
    actions: Array  # [choice] the ESCC-v0 action
    requests: Array  # how many are in the memory
    memory: Array  # [row, option]
    ranked: Array  # [way, rank] actions
    added_w: Array  # [way, rank]
    best: Array  # [listed relay] its option
    costs: Array  # [listed relay]
    slopes: Array  # [option]
    channels: Array  # [CHANNEL_SCRATCH, channel]


@inline
def remember(world: World, lists: Lists, env: int) -> None:
    """Add the request to the sums, unless that has been done."""
    episode, memory = world.episode, lists.memory[env]
    if episode.request == NONE or 0 < episode.decisions < lists.requests[env]:
        return
    links = world.links[episode.request, 0]
    lists.requests[env], width = episode.decisions + 1, 0.0
    for k in range(len(world.channels)):
        width += world.channels[k].bandwidth
    load = world.pairs[episode.request].rate_mbps * LN2 * len(world.channels) / width
    kept, direct = episode.decisions > 0, 1.0 / links[0] if links[0] > 0.0 else 0.0
    for option in range(world.layout.options):
        slope = slope_of(links, option)
        linked = slope < math.inf
        root = math.sqrt(load * slope) if linked else 0.0
        saving = load * max(direct - 2.0 * slope, 0.0)
        memory[_ROOTS, option] = (memory[_ROOTS, option] if kept else 0.0) + root
        memory[_LINKED, option] = (memory[_LINKED, option] if kept else 0.0) + linked
        memory[_SAVINGS, option] = (memory[_SAVINGS, option] if kept else 0.0) + saving


@inline
def _usual_root(memory: Array) -> float:
    """The mean square root of what an option has needed alone. Its square is the unit of power."""
    roots = linked = 0.0
    for option in range(memory.shape[1]):
        roots, linked = roots + memory[_ROOTS, option], linked + memory[_LINKED, option]
    return roots / linked if linked else 1.0


@inline
def _describe_relay(world: World, memory: Array, option: int, root: float, out: Array) -> None:
    out[0] = out[1] = 0.0
    if option != NONE:
        out[0] = squashed(memory[_SAVINGS, option] / ((world.episode.decisions + 1) * root * root))
        ratio = root * memory[_LINKED, option] / memory[_ROOTS, option]
        out[1] = squashed(ratio * ratio)


@inline
def _fill_gaps(world: World, ranked: Array, added_w: Array) -> tuple[int, float]:
    """A missing choice repeats its way's first, or else the cheapest, which is returned."""
    cheapest, least_w = block_of(world.layout), math.inf
    for way in range(len(ranked)):
        if added_w[way, 0] < least_w:
            cheapest, least_w = ranked[way, 0], added_w[way, 0]
    least_w = least_w if least_w < math.inf else blocked_w(world, widened(world.episode.request))
    for way in range(len(ranked)):
        if ranked[way, 0] == NONE:
            ranked[way, 0], added_w[way, 0] = cheapest, least_w
        for rank in range(1, ranked.shape[1]):
            if ranked[way, rank] == NONE:
                ranked[way, rank], added_w[way, rank] = ranked[way, 0], added_w[way, 0]
    return cheapest, least_w


@inline
def _describe_choice(world: World, action: int, excess: float, per_unit: float, out: Array) -> None:
    k, option = placement_of(world.layout, action)
    served = k != NONE
    channel = world.channels[k if served else 0]
    out[0], out[1] = min(excess, HIGHEST), squashed(5.0 * excess)
    out[2] = squashed(channel.power_w * per_unit) if served else 0.0
    out[3] = 0.0
    if served and world.rules.cap_w < math.inf:
        slot = world.episode.request
        links, rate = links_on(world, slot, k), world.pairs[slot].rate_mbps
        out[3] = min(least_spectrum(rate, links, option, world.rules.cap_w) / channel.room_mhz, 1.0)
    out[4] = option != DIRECT


@only_with(REVIEWS.name)
def _describe_stay(world: World, stay: int, least_w: float, per_unit: float, out: Array) -> None:
    """All zeros but for a served pair under review."""
    for n in range(_PER_CHOICE):
        out[n] = 0.0
    if stay != NONE:
        k, option = placement_of(world.layout, stay)
        saving_w = max(added_power(world, k, option) - least_w, 0.0)
        _describe_choice(world, stay, saving_w * per_unit, per_unit, out)
        worth = saving_w / max(usual_move_w(world), 1e-300)
        out[0], out[3] = min(2.0 * worth, HIGHEST), 1.0


@inline
def _describe_context(world: World, least: float, out: Array) -> None:
    episode, free = world.episode, 0
    for j in range(len(world.relays)):
        free += world.relays[j].holder == NONE
    left_s = world.rules.horizon_s - episode.time_s
    out[0] = squashed(least)
    out[1], out[2] = left_s / world.rules.horizon_s, squashed(0.1 * left_s)
    out[3], out[4] = episode.time_s > 0.0, squashed(0.1 * episode.decisions)
    out[5] = squashed(episode.present / len(world.channels))
    out[6], out[7] = free / max(len(world.relays), 1), squashed(0.25 * free)


@helper
def show_shortlist(world: World, lists: Lists, env: int, scratch: int, out: Array) -> None:
    """Write one episode's shortlist, and its observation to `out`."""
    actions, memory, block = lists.actions[env], lists.memory[env], block_of(world.layout)
    for n in range(len(actions)):
        actions[n] = block
    if world.episode.request == NONE:
        for n in range(len(out)):
            out[n] = 0.0
        return
    slopes = lists.slopes[scratch]
    ranked, added_w = lists.ranked[scratch], lists.added_w[scratch]
    best, costs = lists.best[scratch], lists.costs[scratch]
    root = _usual_root(memory)
    per_unit = 1.0 / (root * root)
    list_choices(world, slopes, lists.channels[scratch], best, costs, ranked, added_w)
    (cheapest, least_w), at = _fill_gaps(world, ranked, added_w), 0
    for way in range(len(ranked)):
        for rank in range(ranked.shape[1]):
            action = actions[way * ranked.shape[1] + rank] = ranked[way, rank]
            _describe_choice(
                world, action, (added_w[way, rank] - least_w) * per_unit, per_unit, out[at:]
            )
            at += _PER_CHOICE
    for option in best:
        _describe_relay(world, memory, option, root, out[at:])
        at += _PER_RELAY
    _describe_context(world, least_w * per_unit, out[at:])
    at += _CONTEXT
    if lists.may_block:
        excess = (blocked_w(world, widened(world.episode.request)) - least_w) * per_unit
        out[at], out[at + 1] = min(max(excess, 0.0), HIGHEST), min(max(-excess, 0.0), HIGHEST)
        at += _FOR_BLOCKING
    if lists.may_stay:
        stay = stay_action(world)
        actions[ranked.size] = cheapest if stay == NONE else stay
        _describe_stay(world, stay, least_w, per_unit, out[at:])
        at += _PER_CHOICE
    if at < len(out):
        show_extras(world, lists.extras, ranked.size + lists.may_stay, actions, out[at:])


@kernel
def _show_all(batch: Batch, lists: Lists, out: Array) -> None:
    for env in range(len(out)):
        world = world_of(batch, env, 0)
        remember(world, lists, env)
        show_shortlist(world, lists, env, 0, out[env])


class Shortlists(OwnsArrays):
    """The shortlists of a batch. They must be shown at every decision, as they keep sums."""

    def __init__(
        self,
        batch: Batch,
        size: ShortlistSize,
        may_block: bool,
        may_stay: bool,
        extras: Extras = PLAIN,
    ) -> None:
        (envs, relays), channels = batch.relays.shape, batch.channels.shape[1]
        self.size, self.may_block = size, may_block
        use(["extras"] * (extras != PLAIN))
        self.inputs, self.choices = (
            size.inputs(may_block, may_stay, extras),
            size.actions(may_block, may_stay, extras),
        )
        table = (envs, 1 + size.relays, size.channels)
        self.lists = Lists(
            may_block=may_block,
            may_stay=may_stay,
            extras=extras,
            actions=np.zeros((envs, self.choices), np.int64),
            requests=np.zeros(envs, np.int64),
            memory=np.zeros((envs, _SAVINGS + 1, 1 + relays)),
            ranked=np.zeros(table, np.int64),
            added_w=np.zeros(table),
            best=np.zeros((envs, size.relays), np.int64),
            costs=np.zeros((envs, size.relays)),
            slopes=np.zeros((envs, 1 + relays)),
            channels=np.zeros((envs, CHANNEL_SCRATCH, channels)),
        )

    def show(self, batch: Batch) -> Array:
        """`[env, input]`, for a batch that does not show them by itself."""
        out = np.empty((len(batch.episode), self.inputs), np.float32)
        _show_all(batch, self.lists, out)
        return out
