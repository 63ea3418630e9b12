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
    "horizon_s cap_w blocking_w inverse_noise exponent area_m min_rate max_rate min_bandwidth"
    " max_bandwidth arrival_rate mean_stay_s open_probability change_rate shadowing_db circuit_w",
    "initial_pairs slots site_nodes"
    " layout first_pair end_pair first_change end_change first_node first_gain",
    "replay paper_sharing handover admission_control strict unconstrained may_strand"
    " has_positions has_gains radiated",
)
"""An entry of the library: a scenario that draws episodes, or one network to replay.

`slots` is the most pairs that can be present. `layout` and the `first_` and `end_` columns say
where its data lie in `Source`. `unconstrained` means that every channel is sure to be legal, direct
or with any free relay; `may_strand`, that a pair could have no legal channel."""

UPCOMING = row_type("", "booked first count", keys="seed")
"""An environment's next episode. Its entry is `booked`, or else `first + seed % count`."""

TOTALS = "transmit_energy_j blocking_energy_j radiated_energy_j pair_time_s blocked_time_s"
COUNTS = "decisions invalid_actions reconfigurations moved_pairs"

EPISODE = row_type(
    "time_s next_arrival_s next_change_s direct_cost_sum"
    f" step_transmit_j step_blocking_j step_radiated_j step_start_s {TOTALS}",
    f"entry arrived changes present blocked waiting request noted {COUNTS}",
    "done paused step_invalid step_blocked step_handed closed_any",
    keys="seed pair_key gap_key",
)
"""`request` is the slot of the pair on offer; `noted` counts the requests in the running sums.
The `step_` columns cover the latest step. `closed_any` is false while the tables of open channels
hold only true."""

PAIR = row_type(
    "rate_mbps arrival_s departure_s placed_s source_j",
    "rank status channel option next earlier_option",
)
"""A slot. `rank` counts arrivals; `next` links a channel's pairs in that order. `source_j` is
what its source had spent by its channel's `metered_s`. `earlier_option` is the one that it had
before a handover, or NONE."""

CHANNEL = row_type(
    "bandwidth power_w transmit_w radiated_w room_mhz metered_s", "first count epoch"
)
"""`power_w` is its pairs' cost. `room_mhz` is the most spectrum a newcomer can have; `epoch` is its
latest redraw."""

RELAY = row_type("x y z cost_sum saving_sum slope spent_j", "node holder")
"""The sums run over the requests seen so far. `slope` is its watts per unit of its pair's SNR."""

TRACE_PAIR = row_type("arrival_s departure_s rate_mbps", "index")
TRACE_CHANGE = row_type("time_s", "rank relay")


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
    need_mhz: Array
    mask: Array
    channel_rows: Array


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
    links: Array  # [slot, link] gain over noise
    pair_open: Array  # [slot, channel]
    option_open: Array  # [channel, option]
    need_mhz: Array  # [option] least spectrum for the request; infinite if the relay is taken
    mask: Array  # [action]
    channel_rows: Array  # [channel, column] to observe, before logarithms


class Source(NamedTuple):
    """The networks to replay and the sites to draw over, end to end."""

    pairs: Table  # each network's in arrival order
    pair_open: Array  # [pair, channel]
    relay_open: Array  # [layout, relay, channel]
    bandwidth: Array  # [layout, channel]
    changes: Table  # each network's in time order
    change_open: Array  # [change, channel]
    positions: Array  # [node, xyz]: a site's nodes, or the relays and then each pair's two ends
    gains: Array  # flat: a site's [node, node], or a network's [pair, link]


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
        batch.need_mhz[env],
        batch.mask[env],
        batch.channel_rows[env],
    )


@inline
def widened(index: int) -> int:
    """A narrow column's value as an int64. numba compiles a function anew for each width."""
    return np.int64(index)  # type: ignore[return-value]
