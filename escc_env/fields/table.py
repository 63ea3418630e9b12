"""Every scenario field that is a plain value. Their order means nothing.

A new field needs a default that leaves every episode as it was.
"""

import functools
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict

from escc_env.fields import needs
from escc_env.fields.declaration import Declared, Role
from escc_env.support import limits

Draws = functools.partial(Declared, Role.DRAWS)
Physics = functools.partial(Declared, Role.PHYSICS)
Rule = functools.partial(Declared, Role.RULE)
Interface = functools.partial(Declared, Role.INTERFACE)

WAKING_PART = 0.1
"""A relay that has run empty sleeps until it holds this part of its capacity."""

_PER_SECOND, _SPEED, _PRICE = (0, 1e12), (0, 1e6), (0, limits.POWER_W[1])
_TO_MOVE = (needs.FREE_NODES, needs.A_LINK_CHANGE, needs.FADING_TIME, needs.SHADOWING_TIME)


class Fields(BaseModel):
    """The defaults are the `paper` preset."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", strict=True, allow_inf_nan=False, arbitrary_types_allowed=True
    )

    initial_pairs: Annotated[int, Draws("Pairs at the start", (0, limits.MAX_PAIRS))] = 10
    relays: Annotated[int, Draws("Relays", (0, limits.MAX_RELAYS))] = 10
    channels: Annotated[int, Draws("Channels", (1, limits.MAX_CHANNELS))] = 10
    arrival_rate: Annotated[float, Draws("Poisson arrivals of pairs", _PER_SECOND, "per s")] = 0.5
    mean_stay_s: Annotated[
        float | None, Draws("Mean of the exponential stay; None is for ever", limits.HORIZON_S, "s")
    ] = 10.0
    area_m: Annotated[
        float,
        Draws(
            "Side of the square in which nodes are uniform",
            (0, limits.COORDINATE_M[1]),
            "m",
            (needs.THE_SQUARE,),
        ),
    ] = 1000.0
    link_m: Annotated[
        float | None,
        Draws(
            "A destination is uniform within this distance of its source; None is anywhere",
            (0, limits.COORDINATE_M[1]),
            "m",
            (needs.THE_SQUARE,),
        ),
    ] = None
    min_rate_mbps: Annotated[float, Draws("Lowest uniform rate", limits.RATE_MBPS, "Mbit/s")] = 1.0
    max_rate_mbps: Annotated[float, Draws("Highest uniform rate", limits.RATE_MBPS, "Mbit/s")] = 5.0
    min_bandwidth_mhz: Annotated[
        float, Draws("Lowest uniform bandwidth", limits.BANDWIDTH_MHZ, "MHz")
    ] = 20.0
    max_bandwidth_mhz: Annotated[
        float, Draws("Highest uniform bandwidth", limits.BANDWIDTH_MHZ, "MHz")
    ] = 30.0
    open_probability: Annotated[
        float, Draws("Chance that a channel is open to a node; a pair needs both ends", (0, 1))
    ] = 1.0
    availability_change_rate: Annotated[
        float,
        Draws("Redraws of whom one channel is open to", _PER_SECOND, "per s", (needs.CHANCE,)),
    ] = 0.0
    shadowing_db: Annotated[
        float,
        Draws("Standard deviation of log-normal shadowing", (0, 20), "dB", (needs.SHADOWING_TIME,)),
    ] = 0.0
    link_interval_s: Annotated[
        float,
        Draws(
            "Links change at its multiples; unless set, no longer than a review interval or delay",
            limits.INTERVAL_S,
            "s",
            (needs.CHANGING_LINKS, needs.A_LINK_CHANGE),
        ),
    ] = 1.0
    speed_m_s: Annotated[float, Draws("Speed of the pairs' ends", _SPEED, "m/s", _TO_MOVE)] = 0.0
    relay_speed_m_s: Annotated[
        float, Draws("Speed of the relays", _SPEED, "m/s", (needs.RELAYS, *_TO_MOVE))
    ] = 0.0
    shadowing_time_s: Annotated[
        float | None,
        Draws(
            "Correlation time of shadowing; None holds it for the stay",
            limits.INTERVAL_S,
            "s",
            (needs.SHADOWING, needs.A_LINK_CHANGE),
        ),
    ] = None
    rician_k: Annotated[
        float | None,
        Draws(
            "Fading on each link and channel; 0 is Rayleigh",
            (0, 1e6),
            needs=(needs.A_CAP, needs.FADING_TIME),
        ),
    ] = None
    fading_time_s: Annotated[
        float | None,
        Draws(
            "Correlation time of fading; None holds it for the stay",
            limits.INTERVAL_S,
            "s",
            (needs.FADING, needs.A_LINK_CHANGE),
        ),
    ] = None

    horizon_s: Annotated[float, Physics("The episode's length", limits.HORIZON_S, "s")] = 20.0
    max_power_w: Annotated[
        float | None, Physics("Cap on each transmitter", limits.POWER_W, "W")
    ] = None
    noise_w: Annotated[
        float, Physics("Noise at each receiver", limits.NOISE_W, "W", (needs.NO_DENSITY,))
    ] = 1e-10
    noise_dbm_per_hz: Annotated[
        float | None,
        Physics("In place of noise_w: noise that grows with bandwidth", limits.DENSITY, "dBm/Hz"),
    ] = None
    path_loss_exponent: Annotated[
        float,
        Physics(
            "Gains fall with this power of the distance", limits.EXPONENT, needs=(needs.DISTANCES,)
        ),
    ] = 4.0

    objective: Annotated[
        Literal["power", "radiated"], Rule("Count transmit powers, or weigh them by air time")
    ] = "power"
    circuit_power_w: Annotated[float, Rule("Cost of each transmitter in use", _PRICE, "W")] = 0.0
    review_interval_s: Annotated[
        float | None,
        Rule(
            "Each pair is offered again at its multiples", limits.INTERVAL_S, "s", (needs.A_REVIEW,)
        ),
    ] = None
    switch_energy_j: Annotated[
        float, Rule("Price of moving a served pair, at a review or by a controller", _PRICE, "J")
    ] = 0.0
    blocking_power_w: Annotated[
        float | None,
        Rule("Price of a pair that is blocked or in outage", _PRICE, "W", (needs.BLOCKING,)),
    ] = None
    admission_control: Annotated[bool, Rule("Whether blocking is always legal")] = False
    handover: Annotated[
        bool, Rule("Whether a freed relay is handed on", needs=(needs.RELAYS, needs.LEAVERS))
    ] = True
    time_sharing: Annotated[
        Literal["optimal", "paper"], Rule("How a channel's pairs share its time")
    ] = "optimal"
    interference: Annotated[
        bool,
        Rule(
            "A channel's pairs send at once, under a cap or at levels in watts",
            needs=(needs.NO_MARGINS, needs.NO_TURNS),
        ),
    ] = False
    margins_db: Annotated[
        tuple[float, ...] | None,
        Rule("Rising levels of margin over the SNR that a pair needs", limits.MARGIN_DB, "dB"),
    ] = None
    power_levels_w: Annotated[
        tuple[float, ...] | None,
        Rule("Rising levels of transmit power, in place of margins", _PRICE, "W"),
    ] = None
    relaying: Annotated[
        Literal["decode", "selection", "amplify"],
        Rule("How a relay forwards", needs=(needs.WATTS, needs.RELAYS)),
    ] = "decode"
    shortfall_j_per_mbit: Annotated[
        float,
        Rule("Price of data that a pair wanted and did not get", _PRICE, "J", (needs.LEVELS,)),
    ] = 0.0
    csi_delay_s: Annotated[
        float, Rule("How old the known links are", limits.TIME_S, "s", (needs.OLD_LINKS,))
    ] = 0.0
    relay_battery_j: Annotated[
        float | None,
        Rule("Each relay's capacity; it starts full", limits.ENERGY_J, "J", (needs.RELAYS,)),
    ] = None
    harvest_w: Annotated[
        float, Rule("Steady recharge of each relay", _PRICE, "W", (needs.A_BATTERY,))
    ] = 0.0

    observation: Annotated[
        Literal["compact", "full", "flat"],
        Interface("full adds the table of pairs, and flat is one array"),
    ] = "compact"
    invalid_action: Annotated[
        Literal["fallback", "raise"], Interface("What an illegal action does")
    ] = "fallback"
