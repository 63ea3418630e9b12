"""What a pair and a channel cost, for compiled code. Nothing here knows of time."""

from escc_env.allocation import allocation_of
from escc_env.core.cost import cost_on, may_beat_direct, spectrum_at_price
from escc_env.core.radio import CURVE, DIRECT, LN2, MAX_NATS, ROUNDING, set_curve
from escc_env.core.sharing import keep_shares, share_optimally
from escc_env.core.state import NONE

__all__ = [
    "CURVE",
    "DIRECT",
    "LN2",
    "MAX_NATS",
    "NONE",
    "ROUNDING",
    "allocation_of",
    "cost_on",
    "keep_shares",
    "may_beat_direct",
    "set_curve",
    "share_optimally",
    "spectrum_at_price",
]
