"""The arrays that hold running episodes, and the arrays that episodes come from."""

from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import inline, macro
from escc_env.compiling.rows import row_type
from escc_env.support.aliases import Array, Record, Table

NONE = -1
"""No pair, channel or relay."""

# A slot's status.
VACANT, WAITING, SERVED, BLOCKED = range(4)


RULES = row_type(
    "horizon_s cap_w blocking_w circuit_w inverse_noise exponent area_m min_rate max_rate"
    " min_bandwidth max_bandwidth arrival_rate mean_stay_s open_probability change_rate"
    " shadowing_db switch_j review_s link_s speed relay_speed shadowing_s rician_k fading_s",
    "initial_pairs slots site_nodes paths"
    " layout first_pair end_pair first_change end_change first_link end_link first_node first_gain",
    "replay paper_sharing handover admission_control strict unconstrained may_strand"
    " has_positions has_gains radiated by_channel fades tracked extended",
)
"""An entry of the library: a scenario that draws episodes, or one network to replay.

`slots` is the most pairs that can be present. `layout` and the `first_` and `end_` columns say
where its data lie in `Source`. `unconstrained` means that every channel is sure to be legal, direct
or with any free relay; `may_strand`, that a pair could have no legal channel.

An interval or a time constant that does not apply is infinite. `paths` is how many rows of gains
`drift.py` keeps for a pair, if it draws the links. `tracked` means that `World.nodes` is kept, and
`extended` that circuits or moves cost energy."""

UPCOMING = row_type("", "booked first count", keys="seed")
"""An environment's next episode. Its entry is `booked`, or else `first + seed % count`."""

TOTALS = "transmit_energy_j blocking_energy_j radiated_energy_j pair_time_s blocked_time_s"
COUNTS = "decisions invalid_actions reconfigurations moved_pairs"

EPISODE = row_type(
    "time_s next_arrival_s next_change_s next_review_s direct_cost_sum"
    f" step_transmit_j step_blocking_j step_radiated_j step_start_s {TOTALS}",
    f"entry arrived changes present blocked waiting request current noted peak {COUNTS}",
    "done paused step_invalid step_blocked step_handed closed_any",
    keys="seed pair_key gap_key",
)
"""`request` is the slot of the pair on offer, and `current` the action that keeps it as it is, if
this is a review. `noted` counts the requests in the running sums. Slots from `peak` on are unused.
The `step_` columns cover the latest step. `closed_any` is false while the tables of open channels
hold only true."""

EXTRA = row_type(
    "next_open_s next_link_s linked_s moved_s lifted_w owed_j"
    " step_switch_j step_circuit_j switch_energy_j circuit_energy_j",
    "relinks reviews reviewed following inherited",
    "forked",
)
"""The part of an episode's row that the paper's model seldom reads, apart to spare the cache.

`next_change_s` is the earlier of `next_open_s` and `next_link_s`. `relinks` counts link changes,
the latest at `linked_s`. Nodes that were there before `moved_s` have shown their headings.
`reviewed` is the latest rank in this round of reviews, `lifted_w` what that pair had cost, and
`following` the next one's slot. `owed_j` is for moves between two steps.
Pairs of a rank below `inherited` came before a fork."""

PAIR = row_type(
    "rate_mbps arrival_s departure_s placed_s source_j",
    "rank status channel option next earlier_option",
)
"""A slot. `rank` counts arrivals; `next` links a channel's pairs in that order. `source_j` is
what its source had spent by its channel's `metered_s`. `earlier_option` is the one that it had
before a handover, or NONE."""

CHANNEL = row_type(
    "bandwidth power_w transmit_w radiated_w room_mhz metered_s", "first count epoch relayed"
)
"""`power_w` is its pairs' cost. `room_mhz` is the most spectrum a newcomer can have; `epoch` is its
latest redraw."""

RELAY = row_type("x y z cost_sum saving_sum slope spent_j", "node holder")
"""The sums run over the requests seen so far. `slope` is its watts per unit of its pair's SNR."""

NODE = row_type("x y z vx vy")

TRACE_PAIR = row_type("arrival_s departure_s rate_mbps", "index")
TRACE_CHANGE = row_type("time_s", "rank relay")
TRACE_LINK = row_type("time_s", "kind who at")
"""`who` is a rank or a relay, and `at` where its new values lie in `Source`."""
NEW_GAINS, NEW_ENDS, NEW_PLACE = range(3)


class Batch(NamedTuple):
    """Many episodes' state, one episode to a row. `World` describes the fields."""

    rules: Table  # [entry], shared by all
    upcoming: Table
    strict: Array  # whether an illegal action is refused; apart, to be read in one sweep
    episode: Table
    pairs: Table
    curves: Table
    work: Table
    channels: Table
    relays: Table
    queue: Array
    links: Array
    pair_open: Array
    option_open: Array
    quality: Array
    mask: Array
    channel_rows: Array
    extra: Table
    nodes: Table
    slow: Array
    scatter: Array
    savings: Array  # [slot, relay] kept by the observation of reviews


class World(NamedTuple):
    """One episode's state."""

    rules: Record
    episode: Record
    pairs: Table
    curves: Table  # [slot]
    work: Table  # scratch curves for one channel
    channels: Table
    relays: Table
    queue: Array  # a heap of the present slots by departure, then the vacant slots
    links: Array  # [slot, layer, link] gain over noise: see `links_on`
    pair_open: Array  # [slot, channel]
    option_open: Array  # [channel, option]
    quality: Array  # [option] scratch for the mask
    mask: Array  # [action]
    channel_rows: Array  # [channel, column] to observe, before logarithms
    extra: Record
    nodes: Table  # each relay's velocity, then each slot's two ends; empty unless tracked
    slow: Array  # [slot, row, link] shadowing in standard deviations, then `paths` rows of gains
    scatter: Array  # [slot, part, channel * link] the fading's two standard normal parts


class Source(NamedTuple):
    """The networks to replay and the sites to draw over, end to end."""

    pairs: Table  # each network's in arrival order
    pair_open: Array  # [pair, channel]
    relay_open: Array  # [layout, relay, channel]
    bandwidth: Array  # [layout, channel]
    changes: Table  # each network's in time order
    change_open: Array  # [change, channel]
    positions: Array  # [node, xyz]: a site's nodes, or the relays and then each pair's two ends
    gains: Array  # flat: a site's [node, node] or a network's [pair, link], perhaps by channel
    link_changes: Table  # each network's in time order


@macro
def world_of(batch: Batch, env: int, scratch: int) -> World:
    """One row of the batch, with the scratch space of row `scratch`."""
    return World(
        batch.rules[batch.episode[env].entry],
        batch.episode[env],
        batch.pairs[env],
        batch.curves[env],
        batch.work[scratch],
        batch.channels[env],
        batch.relays[env],
        batch.queue[env],
        batch.links[env],
        batch.pair_open[env],
        batch.option_open[env],
        batch.quality[env],
        batch.mask[env],
        batch.channel_rows[env],
        batch.extra[env],
        batch.nodes[env],
        batch.slow[env],
        batch.scatter[env],
    )


@macro
def links_on(world: World, slot: int, k: int) -> Array:
    """A pair's row of links on a channel. Layer 0 holds for all, or else is the mean of them."""
    return world.links[slot, k + 1 if world.rules.by_channel else 0]  # type: ignore[no-any-return]


@inline
def options_of(world: World) -> int:
    return len(world.quality)


@inline
def stay_action(world: World) -> int:
    """The legal action that leaves a served pair under review where it was, or NONE."""
    current = widened(world.episode.current)
    return current if 0 <= current < len(world.mask) - 1 and world.mask[current] else NONE


@inline
def widened(index: int) -> int:
    """A narrow column's value as an int64. numba compiles a function anew for each width."""
    return np.int64(index)  # type: ignore[return-value]
