"""What a pair and a channel cost, for compiled code. Nothing here knows of time."""

from escc_env.core.radio import (
    CURVE,
    DIRECT,
    LN2,
    MAX_NATS,
    ROUNDING,
    power_at,
    relayed_slope,
    set_curve,
    transmit_powers,
)
from escc_env.core.sharing import keep_shares, share_optimally, spectrum_at_price
from escc_env.core.state import NONE

__all__ = [
    "CURVE",
    "DIRECT",
    "LN2",
    "MAX_NATS",
    "NONE",
    "ROUNDING",
    "keep_shares",
    "power_at",
    "relayed_slope",
    "set_curve",
    "share_optimally",
    "spectrum_at_price",
    "transmit_powers",
]
