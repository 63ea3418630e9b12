"""What happens whatever the actions: arrivals, departures, and changes of links and channels.

Each comes from the seed or from a replayed network. The event rules never see which.
"""

import math

from escc_env.compiling.decorators import helper, inline, only_with
from escc_env.engine import draw
from escc_env.engine import randomness as rng
from escc_env.engine.cross_links import change_cross_links, copy_cross_links, meet
from escc_env.engine.drift import draw_links, drift, head_relays
from escc_env.engine.grid import known_at_s, multiple_s
from escc_env.engine.links import (
    copy_links,
    copy_relays,
    divide_by_noise,
    next_replayed_s,
    replay_link_changes,
    replay_links,
)
from escc_env.engine.state import (
    NONE,
    VACANT,
    WAITING,
    NetworkData,
    World,
    is_tallied,
    truth_of,
    widened,
)
from escc_env.support.aliases import Array, Table

CHANGES = ("availability_change_rate", "end_change", "end_link", "paths", "relay_battery_j")
"""The columns of the rules that can make `next_change_s` finite."""


@inline
def _leaves_before(pairs: Table, a: int, b: int) -> bool:
    first, second = pairs[a], pairs[b]
    if first.departure_s != second.departure_s:
        return bool(first.departure_s < second.departure_s)
    return bool(first.rank < second.rank)


@inline
def push(queue: Array, size: int, pairs: Table) -> None:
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
def schedule_arrival(world: World, data: NetworkData) -> None:
    rules, episode = world.rules, world.episode
    if not rules.replay:
        episode.next_arrival_s = draw.arrival(
            rules, episode.gap_key, episode.arrived, episode.time_s
        )
    elif rules.first_pair + episode.arrived < rules.end_pair:
        episode.next_arrival_s = data.pairs[rules.first_pair + episode.arrived].arrival_s
    else:
        episode.next_arrival_s = math.inf


@inline
def schedule_opening(world: World, data: NetworkData) -> None:
    rules, episode = world.rules, world.episode
    if not rules.replay:
        episode.next_open_s = draw.change_time(rules, episode.seed, episode.changes, episode.time_s)
    elif rules.first_change + episode.changes < rules.end_change:
        episode.next_open_s = data.changes[rules.first_change + episode.changes].time_s
    else:
        episode.next_open_s = math.inf


@inline
def schedule_links(world: World, data: NetworkData) -> None:
    rules, clock = world.rules, world.clock
    if rules.replay:
        clock.next_link_s, clock.next_known_s = next_replayed_s(world, data)
    else:
        clock.next_link_s = multiple_s(rules, clock.relinks + 1, rules.link_interval_s)
        clock.next_known_s = known_at_s(rules, clock.next_link_s)


@inline
def schedule_change(world: World) -> None:
    truth = truth_of(world)
    true_s = truth.clock.next_link_s if world.rules.late else math.inf
    world.episode.next_change_s = min(world.episode.next_open_s, world.clock.next_known_s, true_s)


@only_with("unconstrained")
def _open_channels(world: World, data: NetworkData) -> None:
    """Open everything that the previous episode closed, then close what this one starts without."""
    rules, episode = world.rules, world.episode
    for k in range(len(world.channels)):
        for slot in range(len(world.pairs) if episode.closed_any else 0):
            world.pair_open[slot, k] = True
        for j in range(len(world.relays)):
            if rules.replay:
                is_open = data.relay_open[rules.row, j, k]
            else:
                is_open = draw.open_to_relay(rules, episode.seed, j, k, 0)
            world.option_open[k, j + 1] = is_open
    episode.closed_any = not rules.unconstrained


@inline
def lay_out(world: World, data: NetworkData) -> None:
    """Set up the channels and relays of `episode.seed`, and schedule the first events."""
    rules, episode, relays = world.rules, world.episode, world.relays
    episode.pair_key = rng.stream(episode.seed, rng.PAIRS)
    episode.gap_key = rng.stream(episode.seed, rng.GAPS)
    key = rng.stream(episode.seed, rng.BANDWIDTHS)
    for k in range(len(world.channels)):
        width = data.bandwidth[rules.row, k] if rules.replay else draw.bandwidth(rules, key, k)
        world.channels[k].bandwidth, world.channels[k].epoch = width, 0
    if episode.closed_any or not rules.unconstrained:
        _open_channels(world, data)
    if rules.replay:
        for j in range(len(relays)):
            relays[j].x, relays[j].y, relays[j].z = draw.point_of(rules, data.positions, j)
    else:
        draw.place_relays(rules, episode.seed, data.positions, data.gains, relays)
        if rules.paths:
            head_relays(world)
    schedule_arrival(world, data)
    schedule_opening(world, data)
    world.clock.linked_s, world.clock.moved_s, world.clock.relinks = 0.0, 0.0, 0
    schedule_links(world, data)
    if rules.late:
        copy_relays(world, truth_of(world))
    schedule_change(world)


@only_with("replay")
def _replay_pair(world: World, data: NetworkData, slot: int) -> None:
    rules, pair = world.rules, world.pairs[slot]
    row = rules.first_pair + pair.rank
    pair.rate_mbps, pair.departure_s = data.pairs[row].rate_mbps, data.pairs[row].departure_s
    for k in range(0 if rules.unconstrained else len(world.channels)):
        world.pair_open[slot, k] = data.pair_open[row, k]
    replay_links(world, data, slot)


@inline
def _draw_pair(world: World, data: NetworkData, slot: int) -> None:
    rules, pair = world.rules, world.pairs[slot]
    key = rng.subkey(world.episode.pair_key, pair.rank)
    pair.rate_mbps = draw.rate(rules, key)
    pair.departure_s = draw.departure(rules, key, world.episode.time_s)
    for k in range(0 if rules.unconstrained else len(world.channels)):
        world.pair_open[slot, k] = rules.open_probability == 1.0 or draw.open_to_pair(
            rules, key, k, world.channels[k].epoch
        )
    if rules.paths:
        draw_links(world, data, slot, key)
    else:
        gains = world.links[slot, 0]
        draw.pair_gains(rules, key, data.positions, data.gains, world.relays, gains)


@inline
def _load_pair(world: World, data: NetworkData, slot: int) -> None:
    if world.rules.replay:
        _replay_pair(world, data, slot)
    else:
        _draw_pair(world, data, slot)
    divide_by_noise(world, slot)
    if world.rules.interference:
        meet(world, data, slot)


@only_with("late")
def _load_late(world: World, data: NetworkData, slot: int) -> None:
    """A pair's links are known as it arrives."""
    truth = truth_of(world)
    _load_pair(truth, data, slot)
    copy_links(truth, world, slot)
    if world.rules.interference:
        copy_cross_links(truth, world, slot)


@inline
def admit_arrival(world: World, data: NetworkData) -> int:
    """Load the arriving pair into a slot and return it; NONE if every slot is taken."""
    episode, slot = world.episode, NONE
    if episode.present < len(world.queue):
        slot = widened(world.queue[episode.present])
        pair = world.pairs[slot]
        pair.rank, pair.status, pair.channel, pair.option = episode.arrived, WAITING, NONE, 0
        pair.arrival_s, pair.source_j, pair.salt = episode.time_s, 0.0, 0
        if world.rules.late:
            _load_late(world, data, slot)
        else:
            _load_pair(world, data, slot)
        if is_tallied(world, slot):
            tally = world.tallies[pair.rank]
            tally.rate_mbps, tally.moves, tally.spent_j = pair.rate_mbps, 0, 0.0
            tally.served_s = tally.blocked_s = tally.outage_s = tally.delivered_mbit = 0.0
        push(world.queue, episode.present, world.pairs)
        episode.present += 1
        episode.peak = max(episode.peak, episode.present)
    episode.arrived += 1
    schedule_arrival(world, data)
    return slot


@only_with("end_change")
def _replay_change(world: World, data: NetworkData) -> None:
    row = world.rules.first_change + world.episode.changes
    change, is_open = data.changes[row], data.change_open[row]
    if change.relay != NONE:
        for k in range(len(is_open)):
            world.option_open[k, change.relay + 1] = is_open[k]
        return
    for slot in world.queue[: world.episode.present]:
        if world.pairs[slot].rank == change.rank:
            for k in range(len(is_open)):
                world.pair_open[slot, k] = is_open[k]


@only_with("availability_change_rate")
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
def _change_links(world: World, data: NetworkData) -> None:
    before_s = world.clock.linked_s
    if world.rules.replay:
        replay_link_changes(world, data)
    else:
        drift(world, 0, widened(world.episode.peak))
    if world.rules.interference:
        change_cross_links(world, data, before_s)
    schedule_links(world, data)


@only_with("late")
def catch_up(world: World, data: NetworkData) -> None:
    """Where knowledge is late, bring the true links up to the present."""
    truth = truth_of(world)
    while truth.clock.next_link_s <= world.episode.time_s:
        _change_links(truth, data)


@only_with(*CHANGES)
def apply_changes(world: World, data: NetworkData) -> None:
    """Apply every change of availability or of links that is due."""
    episode = world.episode
    while world.episode.next_open_s <= episode.time_s:
        if world.rules.replay:
            _replay_change(world, data)
        else:
            _redraw_channel(world)
        episode.changes += 1
        schedule_opening(world, data)
    if world.rules.late:
        catch_up(world, data)
    while world.clock.next_known_s <= episode.time_s:
        _change_links(world, data)
    schedule_change(world)


@inline
def next_event_s(world: World) -> float:
    """Reviews apart."""
    episode = world.episode
    time_s = min(next_departure_s(world), episode.next_change_s)
    return float(min(time_s, min(episode.next_arrival_s, world.rules.horizon_s)))


@helper
def next_moment(world: World, data: NetworkData) -> float:
    """Run a copy of an episode with nobody served, to where time is next about to pass.

    Returns for how many seconds the pairs and links then hold, or 0 at the horizon.
    """
    episode = world.episode
    if episode.paused:
        episode.time_s = next_event_s(world)
    episode.paused = True
    if episode.time_s >= world.rules.horizon_s:
        return 0.0
    while next_departure_s(world) <= episode.time_s:
        world.pairs[pop_departure(world)].status = VACANT
    if episode.next_change_s <= episode.time_s:
        apply_changes(world, data)
    while episode.next_arrival_s <= episode.time_s:
        admit_arrival(world, data)
    return float(next_event_s(world) - episode.time_s)
