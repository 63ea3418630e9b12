"""What a pair and a channel cost, for compiled code. Nothing here knows of time."""

from escc_env.allocation import allocation_of
from escc_env.core.cost import Terms, cost_on, describe_pair, may_beat_direct, spectrum_at_price
from escc_env.core.radio import CURVE, DIRECT, LN2, MAX_NATS, ROUNDING
from escc_env.core.sharing import keep_shares, share_optimally
from escc_env.core.state import NONE

__all__ = [
    "CURVE",
    "DIRECT",
    "LN2",
    "MAX_NATS",
    "NONE",
    "ROUNDING",
    "Terms",
    "allocation_of",
    "cost_on",
    "describe_pair",
    "keep_shares",
    "may_beat_direct",
    "share_optimally",
    "spectrum_at_price",
]
