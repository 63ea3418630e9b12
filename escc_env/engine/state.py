"""The arrays that hold running episodes, and the arrays that episodes come from."""

import math
from collections import namedtuple
from collections.abc import Callable, Iterable
from enum import Enum, auto
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Self

import numpy as np

from escc_env.columns import ChannelColumn
from escc_env.compiling.decorators import inline, macro, written
from escc_env.compiling.rows import row_type
from escc_env.engine.actions import NONE as NONE
from escc_env.engine.actions import Layout, action_of, at_level, serves
from escc_env.fields.compiled import COLUMNS
from escc_env.fields.terms import TERMS, Meter
from escc_env.physics.interference import FACTORS, Air
from escc_env.physics.radio import CURVE
from escc_env.support.aliases import Array, Record, Table
from escc_env.support.limits import MAX_LEVELS

# A slot's status.
VACANT, WAITING, SERVED, BLOCKED = range(4)
ASLEEP = -2
"""The holder of a relay that has run empty."""

RULES = row_type(
    **{name: column.kind for name, column in COLUMNS.items()},  # the scenario's fields
    prices=(float, len(TERMS)),  # of the terms of the cost
    source_w=float,  # what a served source costs beside its transmit power
    relay_w=float,  # the same for a relay in use
    blocking_w=float,  # what a blocked pair costs
    move_j=float,  # what moving a served pair costs
    shortfall_j=float,  # what a Mbit costs that a pair does not get
    cap_w=float,  # the cap that planning obeys: `max_power_w`, but none with levels
    inverse_noise=float,  # 1 / noise_w, or with a density that of one MHz
    slots=int,  # the most pairs that can be present
    pairs=int,  # and the most that can arrive in an episode
    levels=int,  # 1 if there are none
    site_nodes=int,  # 0 without a site
    paths=int,  # the rows of gains that `drift.py` keeps for a pair, if it draws the links
    row=int,  # in the tables of `NetworkData` that have one for each entry
    first_pair=int,  # where its pairs begin in `NetworkData`
    end_pair=int,  # and where they end
    first_change=int,  # the same for its changes of availability
    end_change=int,
    first_link=int,  # and for its changes of links
    end_link=int,
    first_node=int,  # where its positions begin
    first_gain=int,  # where its gains begin
    first_cross=int,  # and its cross gains
    replay=bool,  # it is one network, and draws nothing
    unconstrained=bool,  # every channel is sure to be legal, direct or with any free relay
    may_strand=bool,  # a pair could have no legal channel
    has_positions=bool,  # its nodes have places
    has_gains=bool,  # its gains are listed, and do not follow from distances
    gains_by_channel=bool,  # its gains differ by channel
    by_channel=bool,  # its links do, by their gains or by the noise
    fades=bool,  # it draws fading
    tracked=bool,  # `World.nodes` is kept
    has_levels=bool,  # pairs send at a level, and can be in outage
    levels_are_watts=bool,  # and not margins
    late=bool,  # the true links are kept apart from the known ones
    level_values=(float, MAX_LEVELS),  # watts, or factors on the SNR that a pair needs
)
"""An entry of the catalogue: a scenario that draws episodes, or one network to replay."""

UPCOMING = row_type(
    seed=np.uint64,
    entry=int,  # its entry; if NONE, that is `first + seed % count`
    first=int,  # the first of the scenario's entries
    count=int,  # their number; 0 if each episode's is made when it is needed
)
"""An environment's next episode."""

EPISODE = row_type(
    time_s=float,
    next_arrival_s=float,
    next_change_s=float,  # of availability, of true or known links, or of a relay's sleep
    next_review_s=float,  # the round of reviews that is next, or under way
    step_start_s=float,  # when the latest step began
    step_meters=(float, len(Meter)),  # what each meter read in the latest step
    meters=(float, len(Meter)),  # and in the whole episode
    served_mbps=float,  # the sum of the served pairs' rates
    direct_cost_sum=float,  # over the requests so far: rate times watts per unit of SNR, direct
    seed=np.uint64,
    pair_key=np.uint64,  # the random stream of the pairs
    gap_key=np.uint64,  # and that of the times between arrivals
    entry=int,  # its row of `Batch.rules`
    arrived=int,  # pairs so far
    changes=int,  # changes of availability so far
    present=int,  # pairs now: the size of the heap in `World.queue`
    blocked=int,  # those of them that are blocked
    waiting=int,  # those that were displaced, and are yet to be offered
    peak=int,  # slots from here on are unused
    request=int,  # the slot of the pair on offer, or NONE
    current=int,  # in a review, that pair's placement, or blocking; else NONE
    noted=int,  # requests in the running sums
    decisions=int,
    invalid_actions=int,
    reconfigurations=int,  # allocations that a controller replaced
    moved_pairs=int,  # blocked ones too
    owed_moves=int,  # made between two steps, for the next to report
    step_action=int,  # as it was given; NONE after a reset
    step_invalid=bool,  # it was illegal
    step_blocked=bool,  # it blocked the pair
    step_handed=bool,  # a relay was handed on in the latest step
    done=bool,  # the horizon is reached
    paused=bool,  # stopped where time is about to pass
    closed_any=bool,  # false while the tables of open channels hold only true
    forked=bool,  # it joins one episode's past to another's future
    # The paper's model seldom reads the rest, which come last to spare the cache.
    next_open_s=float,  # the next change of availability
    end_s=float,  # the horizon, which a planner's rollout may stop short of
    lifetime_s=float,  # when a relay was first empty; until then the horizon
    lifted_w=float,  # the part of `held_w` that the pair under review had
    reviews=int,  # rounds of reviews so far
    reviewed=int,  # the latest rank in this round
    following=int,  # the slot of the next pair in this round
    inherited=int,  # pairs of a lower rank came before a fork
)

CLOCK = row_type(
    next_link_s=float,  # the next change of links
    next_known_s=float,  # when it becomes known
    linked_s=float,  # the latest one
    moved_s=float,  # nodes that were there before this have shown their headings
    relinks=int,  # changes of links so far
)
"""How far the links have come. The known links make each change `csi_delay_s` later."""

PAIR = row_type(
    rate_mbps=float,
    arrival_s=float,
    departure_s=float,
    placed_s=float,  # when it got its present placement
    source_j=float,  # what its source had spent by its channel's `metered_s`
    rank=int,  # its place in the order of arrival
    status=np.int8,  # VACANT, WAITING, SERVED or BLOCKED
    level=np.int8,  # of its power
    salt=np.int16,  # of the draws that change its links; see `futures.py`
    channel=int,  # NONE unless it is served
    option=int,  # DIRECT, or 1 + its relay
    next=int,  # the slot of its channel's next pair by rank, or NONE
    earlier_option=int,  # the one that it had before a handover, or NONE
)
"""A slot, which holds one pair for its stay."""

TALLY = row_type(
    rate_mbps=float,
    spent_j=float,  # by its source and its relays, up to its channel's `metered_s`
    served_s=float,  # the same
    blocked_s=float,
    outage_s=float,
    delivered_mbit=float,  # counted only with levels
    moves=int,
)
"""A pair's own sums, which outlast its stay."""

CHANNEL = row_type(
    bandwidth=float,  # MHz
    power_w=float,  # its pairs' cost as planned; infinite if they do not fit
    transmit_w=float,  # the sum of their transmit powers
    radiated_w=float,  # the same, weighted by air time
    room_mhz=float,  # the most spectrum that a newcomer can have
    metered_s=float,  # when its nodes' energies were last brought up to date
    first=int,  # the slot of its first pair by rank, or NONE
    count=int,  # its pairs
    relayed=int,  # those of them that have a relay
    epoch=int,  # its latest redraw of availability
)

RELAY = row_type(
    x=float,  # metres
    y=float,
    z=float,
    request_slope=float,  # the watts per unit of SNR through it, for the pair on offer
    cost_sum=float,  # over the requests so far: the logarithm of that slope
    saving_sum=float,  # and what it would have saved them
    slope=float,  # its own watts per unit of its pair's SNR
    spent_j=float,  # by its channel's `metered_s`
    charge_j=float,  # in its battery now; infinite without one
    node=int,  # which of a site's it is
    holder=int,  # the slot of its pair, NONE or ASLEEP
)

NODE = row_type(
    x=float,  # metres
    y=float,
    z=float,
    vx=float,  # metres a second
    vy=float,
    index=int,  # under interference: which of a site's it is, or where its cross gains lie
)

HEARD, HARM, SENT, ADDED = range(0, 8, 2)
"""Rows of `World.survey`. The first three are each followed by the one for the second half.

For each placement of the pair on offer, they hold the interference over the noise at its receiver,
and what each watt that it sends costs the others. Without levels they go on with the least that it
can send, and what it adds to the cost, which is infinite if they do not fit.
"""

TRACE_PAIR = row_type(
    arrival_s=float,
    departure_s=float,
    rate_mbps=float,
    index=int,  # its place in the network's file
)
TRACE_CHANGE = row_type(
    time_s=float,
    rank=int,  # the pair whose open channels change, or NONE
    relay=int,  # or else the relay
)
NEW_GAINS, NEW_ENDS, NEW_CROSS, NEW_PLACE = range(4)
TRACE_LINK = row_type(
    time_s=float,
    known_s=float,  # when it becomes known
    kind=int,  # NEW_PLACE for a relay, or one of the others for a pair
    who=int,  # that pair's rank, or that relay
    at=int,  # where its new values lie in `NetworkData`
)


class Sizes(NamedTuple):
    """What each episode of a batch has space for. The columns of the rules say what it needs."""

    layout: Layout
    slots: int = 1
    by_channel: int = 0
    reviews: int = 0
    tracked: int = 0
    paths: int = 0
    fades: int = 0
    late: int = 0
    interference: int = 0
    tallies: int = 0

    @property
    def relays(self) -> int:
        return self.layout.options - 1

    @property
    def channels(self) -> int:
        return self.layout.channels

    @property
    def links(self) -> int:
        return 1 + 2 * self.relays

    @property
    def cross_columns(self) -> int:
        return 1 + self.channels * (self.by_channel + 2 * self.fades) + bool(self.paths)


class Rows(Enum):
    """Which rows of an array are in use, and so are copied with the episode."""

    ALL = auto()
    SLOTS = auto()  # those up to `episode.peak`
    CROSSINGS = auto()  # one for each two of those slots
    CHANNELS = auto()
    RELAYS = auto()
    NODES = auto()  # the relays, and two for each of those slots
    ARRIVALS = auto()  # one for each pair so far
    NONE = auto()  # it is scratch space
    THREADS = auto()  # the same, and a thread uses one for all of its episodes


class Held(NamedTuple):
    """Annotates an array of `World`. Allocating, copying and forking all follow from this."""

    kind: Any
    shape: Callable[[Sizes], tuple[int, ...]]
    rows: Rows = Rows.ALL
    placed: bool = False
    """A decision changes it, so it is one of the `Placements`."""
    linked: bool = False
    """The links follow from it. Where knowledge is late, a second copy holds the truth."""


LANES = 8
"""The rows of `World.slow` are padded to a multiple of this, so SIMD loops leave no remainder."""


class _Known(NamedTuple):
    """One episode's state, with the links and places that are known. See `truth_of`."""

    layout: Layout
    rules: Record
    episode: Annotated[Record, Held(EPISODE, lambda n: (), placed=True)]
    pairs: Annotated[Table, Held(PAIR, lambda n: (n.slots,), Rows.SLOTS, placed=True)]
    curves: Annotated[Table, Held(CURVE, lambda n: (n.slots,), Rows.SLOTS, placed=True)]
    work: Annotated[Table, Held(CURVE, lambda n: (n.slots + 1,), Rows.THREADS)]
    """Curves for one channel, and one more."""
    channels: Annotated[Table, Held(CHANNEL, lambda n: (n.channels,), placed=True)]
    relays: Annotated[
        Table, Held(RELAY, lambda n: (n.relays,), Rows.RELAYS, placed=True, linked=True)
    ]
    queue: Annotated[Array, Held(np.int32, lambda n: (n.slots,), Rows.SLOTS)]
    """A heap of the present slots by departure, then the vacant slots."""
    links: Annotated[
        Array,
        Held(
            np.float64,
            lambda n: (n.slots, 1 + n.channels * n.by_channel, n.links),
            Rows.SLOTS,
            linked=True,
        ),
    ]
    """Gain over noise: see `links_on`."""
    pair_open: Annotated[Array, Held(np.bool_, lambda n: (n.slots, n.channels), Rows.SLOTS)]
    option_open: Annotated[Array, Held(np.bool_, lambda n: (n.channels, n.relays + 1))]
    quality: Annotated[Array, Held(np.float64, lambda n: (n.relays + 1,), Rows.NONE)]
    """For the mask, and for the batteries."""
    mask: Annotated[Array, Held(np.int8, lambda n: (n.layout.count,), placed=True)]
    channel_rows: Annotated[
        Array, Held(np.float32, lambda n: (n.channels, len(ChannelColumn)), placed=True)
    ]
    """To observe, before logarithms."""
    nodes: Annotated[
        Table,
        Held(NODE, lambda n: ((n.relays + 2 * n.slots) * n.tracked,), Rows.NODES, linked=True),
    ]
    """Each relay's velocity, then each slot's two ends."""
    slow: Annotated[
        Array,
        Held(
            np.float64,
            lambda n: (n.slots if n.paths else 0, 1 + n.paths, n.links + -n.links % LANES),
            Rows.SLOTS,
            linked=True,
        ),
    ]
    """Each link's shadowing in standard deviations, then `paths` rows of gains."""
    scatter: Annotated[
        Array,
        Held(
            np.float32,
            lambda n: (n.slots * n.fades, 2, n.channels * n.links),
            Rows.SLOTS,
            linked=True,
        ),
    ]
    """The fading's two standard normal parts."""
    cross: Annotated[
        Array,
        Held(
            np.float64,
            lambda n: (n.slots**2 * n.interference, n.cross_columns),
            Rows.CROSSINGS,
            linked=True,
        ),
    ]
    """See `cross_links.py`."""
    survey: Annotated[
        Array,
        Held(
            np.float64,
            lambda n: (n.channels * n.interference, ADDED + 1, n.relays + 1),
            Rows.CHANNELS,
            placed=True,
        ),
    ]
    system: Annotated[
        Array,
        Held(np.float64, lambda n: (n.slots + FACTORS, n.slots * n.interference), Rows.THREADS),
    ]
    """See `Air`."""
    tallies: Annotated[Table, Held(TALLY, lambda n: (n.tallies,), Rows.ARRIVALS)]
    """By rank. Only a single environment keeps them."""
    clock: Annotated[Record, Held(CLOCK, lambda n: (), linked=True)]


def _true_copy(known: Held) -> Held:
    def shape(n: Sizes) -> tuple[int, ...]:
        own = known.shape(n)
        return own and (own[0] * n.late, *own[1:])

    return Held(known.kind, shape, known.rows)


HELD: dict[str, Held] = {
    name: kind.__metadata__[0]
    for name, kind in _Known.__annotations__.items()
    if hasattr(kind, "__metadata__")
}
HELD |= {f"true_{name}": _true_copy(held) for name, held in HELD.items() if held.linked}

BESIDE = {
    "upcoming": Held(UPCOMING, lambda n: ()),
    "strict": Held(np.bool_, lambda n: ()),  # whether an illegal action is refused
    "savings": Held(np.float32, lambda n: (n.slots * n.reviews, n.relays)),  # see `note_savings`
}
"""What a batch keeps for each environment, beside its episode."""

if TYPE_CHECKING:
    World = _Known

    class Batch(tuple[Array, ...]):
        """Many episodes' state, one to a row: `BESIDE` and `HELD`, after the catalogue's rules."""

        _fields: tuple[str, ...]

        @classmethod
        def _make(cls, arrays: Iterable[Array]) -> Self: ...
        def __getattr__(self, name: str) -> Any: ...

    class Placements(Batch):
        """The part of a `Batch` that a decision changes."""
else:
    World = namedtuple("World", ["layout", "rules", *HELD])
    Batch = namedtuple("Batch", ["rules", *BESIDE, *HELD])
    Placements = namedtuple("Placements", [name for name, held in HELD.items() if held.placed])


class NetworkData(NamedTuple):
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


@inline
def layout_of(batch: Batch) -> Layout:
    return Layout(batch.channels.shape[1], batch.quality.shape[1], widened(batch.rules[0].levels))


def _world(parameters: str, layout: str, rules: str, each: Callable[[str, Held], str]) -> str:
    """The source of a function that makes a `World`, with `each` for each of its arrays."""
    lines = [f"{name} = {each(name, held)}" for name, held in HELD.items()]
    made = f"return World({layout}, {rules}, {', '.join(HELD)})"
    return "\n    ".join([f"({parameters}):", *lines, made])


world_of: Callable[[Batch, int, int], World] = macro(
    written(
        "world_of",
        _world(
            "batch, env, scratch",
            "layout_of(batch)",
            "batch.rules[batch.episode[env].entry]",
            lambda name, held: f"batch.{name}[{'scratch' if held.rows is Rows.THREADS else 'env'}]",
        ),
        globals(),
    )
)
"""One row of the batch, with the scratch space of row `scratch`."""

truth_of: Callable[[World], World] = macro(
    written(
        "truth_of",
        _world(
            "world",
            "world.layout",
            "world.rules",
            lambda name, held: (
                f"world.true_{name} if world.rules.late else " * held.linked + f"world.{name}"
            ),
        ),
        globals(),
    )
)
"""The episode with its true links and places, for the code that draws or reads only those."""

world_with: Callable[[World, Placements, int], World] = macro(
    written(
        "world_with",
        _world(
            "world, placements, row",
            "world.layout",
            "world.rules",
            lambda name, held: f"placements.{name}[row]" if held.placed else f"world.{name}",
        ),
        globals(),
    )
)
"""The episode's links and places, under a copy of its placements."""


@macro
def links_on(world: World, slot: int, k: int) -> Array:
    """A pair's row of links on a channel. Layer 0 holds for all, or else is the mean of them."""
    return world.links[slot, k + 1 if world.rules.by_channel else 0]  # type: ignore[no-any-return]


@macro
def air_of(world: World) -> Air:
    return Air(world.links, world.cross, world.rules.by_channel, world.rules.cap_w, world.system)


@inline
def inverse_noise_on(world: World, k: int) -> float:
    """What turns a gain on this channel into a link."""
    if world.rules.noise_dbm_per_hz < math.inf:
        return float(world.rules.inverse_noise / world.channels[k].bandwidth)
    return float(world.rules.inverse_noise)


@inline
def is_tallied(world: World, slot: int) -> bool:
    return bool(world.pairs[slot].rank < len(world.tallies))


@inline
def is_legal(world: World, k: int, option: int) -> bool:
    return bool(world.mask[action_of(world.layout, k, option)])


@inline
def stay_action(world: World) -> int:
    """The legal action that leaves a served pair under review where it was, or NONE."""
    current = widened(world.episode.current)
    return current if serves(world.layout, current) and world.mask[current] else NONE


@inline
def is_displaced(world: World) -> bool:
    """Whether the pair on offer has lost its place, and so is neither new nor under review."""
    episode = world.episode
    return bool(episode.current == NONE and world.pairs[episode.request].arrival_s < episode.time_s)


@inline
def current_action(world: World) -> int:
    """The action that keeps a served pair under review as it was, level and all; or NONE."""
    current = widened(world.episode.current)
    if not serves(world.layout, current):
        return NONE
    return at_level(world.layout, current, widened(world.pairs[world.episode.request].level))


@inline
def widened(index: int) -> int:
    """A narrow column's value as an int64, so that sums with it do not overflow in Python."""
    return np.int64(index)  # type: ignore[return-value]
