"""What happens whatever the actions: arrivals, departure times and availability changes.

Each comes from the seed or from a replayed network. The event rules never see which.
"""

import math

from escc_env.compiling.decorators import helper, inline
from escc_env.core import draw
from escc_env.core import randomness as rng
from escc_env.core.state import NONE, WAITING, Source, World, widened
from escc_env.support.aliases import Array, Table


@inline
def _leaves_before(pairs: Table, a: int, b: int) -> bool:
    first, second = pairs[a], pairs[b]
    if first.departure_s != second.departure_s:
        return bool(first.departure_s < second.departure_s)
    return bool(first.rank < second.rank)


@inline
def _push(queue: Array, size: int, pairs: Table) -> None:
    """Sift the slot just past the heap into it."""
    slot = queue[size]
    while size > 0 and _leaves_before(pairs, slot, queue[(size - 1) >> 1]):
        queue[size] = queue[(size - 1) >> 1]
        size = (size - 1) >> 1
    queue[size] = slot


@inline
def pop_departure(world: World) -> int:
    """Take the next pair to leave off the heap, and return its slot."""
    queue, pairs = world.queue, world.pairs
    world.episode.present -= 1
    size = world.episode.present
    leaver, slot = queue[0], queue[size]
    at, child = 0, 1
    while child < size:
        if child + 1 < size and _leaves_before(pairs, queue[child + 1], queue[child]):
            child += 1
        if not _leaves_before(pairs, queue[child], slot):
            break
        queue[at] = queue[child]
        at, child = child, 2 * child + 1
    queue[at] = slot
    queue[size] = leaver
    return widened(leaver)


@inline
def next_departure_s(world: World) -> float:
    return float(world.pairs[world.queue[0]].departure_s) if world.episode.present else math.inf


@inline
def _schedule_arrival(world: World, source: Source) -> None:
    rules, episode = world.rules, world.episode
    if not rules.replay:
        episode.next_arrival_s = draw.arrival(
            rules, episode.gap_key, episode.arrived, episode.time_s
        )
    elif rules.first_pair + episode.arrived < rules.end_pair:
        episode.next_arrival_s = source.pairs[rules.first_pair + episode.arrived].arrival_s
    else:
        episode.next_arrival_s = math.inf


@inline
def _schedule_change(world: World, source: Source) -> None:
    rules, episode = world.rules, world.episode
    if not rules.replay:
        episode.next_change_s = draw.change_time(
            rules, episode.seed, episode.changes, episode.time_s
        )
    elif rules.first_change + episode.changes < rules.end_change:
        episode.next_change_s = source.changes[rules.first_change + episode.changes].time_s
    else:
        episode.next_change_s = math.inf


@inline
def _open_channels(world: World, source: Source) -> None:
    """Open everything that the previous episode closed, then close what this one starts without."""
    rules, episode = world.rules, world.episode
    for k in range(len(world.channels)):
        for slot in range(len(world.pairs) if episode.closed_any else 0):
            world.pair_open[slot, k] = True
        for j in range(len(world.relays)):
            if rules.replay:
                is_open = source.relay_open[rules.layout, j, k]
            else:
                is_open = draw.open_to_relay(rules, episode.seed, j, k, 0)
            world.option_open[k, j + 1] = is_open
    episode.closed_any = not rules.unconstrained


@inline
def lay_out(world: World, source: Source) -> None:
    """Set up the channels and relays of `episode.seed`, and schedule the first events."""
    rules, episode, relays = world.rules, world.episode, world.relays
    episode.pair_key = rng.stream(episode.seed, rng.PAIRS)
    episode.gap_key = rng.stream(episode.seed, rng.GAPS)
    key = rng.stream(episode.seed, rng.BANDWIDTHS)
    for k in range(len(world.channels)):
        width = source.bandwidth[rules.layout, k] if rules.replay else draw.bandwidth(rules, key, k)
        world.channels[k].bandwidth, world.channels[k].epoch = width, 0
    if episode.closed_any or not rules.unconstrained:
        _open_channels(world, source)
    if rules.replay:
        for j in range(len(relays)):
            relays[j].x, relays[j].y, relays[j].z = draw.point_of(rules, source.positions, j)
    else:
        draw.place_relays(rules, episode.seed, source.positions, relays)
    _schedule_arrival(world, source)
    _schedule_change(world, source)


@inline
def replayed_ends(world: World, source: Source, rank: int) -> tuple[draw.Point, draw.Point]:
    rules, node = world.rules, len(world.relays) + 2 * rank
    return draw.point_of(rules, source.positions, node), draw.point_of(
        rules, source.positions, node + 1
    )


@inline
def _replay_pair(world: World, source: Source, slot: int) -> None:
    rules, pair, links = world.rules, world.pairs[slot], world.links[slot]
    row = rules.first_pair + pair.rank
    pair.rate_mbps, pair.departure_s = source.pairs[row].rate_mbps, source.pairs[row].departure_s
    for k in range(0 if rules.unconstrained else len(world.channels)):
        world.pair_open[slot, k] = source.pair_open[row, k]
    if rules.has_gains:
        for link in range(len(links)):
            links[link] = source.gains[rules.first_gain + pair.rank * len(links) + link]
    else:
        start, end = replayed_ends(world, source, pair.rank)
        draw.path_gains(start, end, world.relays, rules.exponent, links)


@inline
def _draw_pair(world: World, source: Source, slot: int) -> None:
    rules, pair = world.rules, world.pairs[slot]
    key = rng.subkey(world.episode.pair_key, pair.rank)
    pair.rate_mbps = draw.rate(rules, key)
    pair.departure_s = draw.departure(rules, key, world.episode.time_s)
    if rules.open_probability < 1.0:
        for k in range(len(world.channels)):
            world.pair_open[slot, k] = draw.open_to_pair(rules, key, k, world.channels[k].epoch)
    draw.pair_gains(rules, key, source.positions, source.gains, world.relays, world.links[slot])


@inline
def admit_arrival(world: World, source: Source) -> int:
    """Load the arriving pair into a slot and return it; NONE if every slot is taken."""
    episode, slot = world.episode, NONE
    if episode.present < len(world.queue):
        slot = world.queue[episode.present]
        pair, links = world.pairs[slot], world.links[slot]
        pair.rank, pair.status, pair.channel, pair.option = episode.arrived, WAITING, NONE, 0
        pair.arrival_s, pair.source_j = episode.time_s, 0.0
        if world.rules.replay:
            _replay_pair(world, source, slot)
        else:
            _draw_pair(world, source, slot)
        _push(world.queue, episode.present, world.pairs)
        inverse_noise = world.rules.inverse_noise
        for link in range(len(links)):
            links[link] *= inverse_noise
        episode.present += 1
    episode.arrived += 1
    _schedule_arrival(world, source)
    return slot


@inline
def _replay_change(world: World, source: Source) -> None:
    row = world.rules.first_change + world.episode.changes
    change, is_open = source.changes[row], source.change_open[row]
    if change.relay != NONE:
        for k in range(len(is_open)):
            world.option_open[k, change.relay + 1] = is_open[k]
        return
    for slot in world.queue[: world.episode.present]:
        if world.pairs[slot].rank == change.rank:
            for k in range(len(is_open)):
                world.pair_open[slot, k] = is_open[k]


@inline
def _redraw_channel(world: World) -> None:
    rules, episode = world.rules, world.episode
    k = draw.changed_channel(episode.seed, episode.changes, len(world.channels))
    epoch = world.channels[k].epoch = episode.changes + 1
    for j in range(len(world.relays)):
        world.option_open[k, j + 1] = draw.open_to_relay(rules, episode.seed, j, k, epoch)
    for slot in world.queue[: episode.present]:
        key = rng.subkey(episode.pair_key, world.pairs[slot].rank)
        world.pair_open[slot, k] = draw.open_to_pair(rules, key, k, epoch)


@helper
def apply_changes(world: World, source: Source) -> None:
    """Apply every availability change that is due."""
    while world.episode.next_change_s <= world.episode.time_s:
        if world.rules.replay:
            _replay_change(world, source)
        else:
            _redraw_channel(world)
        world.episode.changes += 1
        _schedule_change(world, source)
