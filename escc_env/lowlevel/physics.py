"""What a pair and a channel cost, for compiled code. Nothing here knows of time."""

from escc_env.allocation import allocation_of
from escc_env.engine.actions import NONE
from escc_env.fields.terms import meter_prices
from escc_env.physics.cost import (
    CostRules,
    cost_on,
    counted_part,
    describe_pair,
    may_beat_direct,
    snr_on,
    spectrum_at_price,
)
from escc_env.physics.radio import CURVE, DIRECT, LN2, MAX_NATS, ROUNDING, split_power
from escc_env.physics.sharing import keep_shares, share_optimally
