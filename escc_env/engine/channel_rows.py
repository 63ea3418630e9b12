"""Each channel's row of the observation, written as the channel changes: that is far cheaper."""

from escc_env.columns import BANDWIDTH_UNIT_MHZ, ChannelColumn
from escc_env.compiling.decorators import inline
from escc_env.engine.state import World


@inline
def describe_channel(world: World, k: int, demand_mhz: float, price_w: float, relayed: int) -> None:
    """The values before their logarithms. An empty channel's load columns come out as 0."""
    channel, row = world.channels[k], world.channel_rows[k]
    per_mhz, busy = 1.0 / channel.bandwidth, channel.count > 0
    row[ChannelColumn.OPEN.value] = 1.0
    row[ChannelColumn.BANDWIDTH.value] = channel.bandwidth * (1.0 / BANDWIDTH_UNIT_MHZ)
    row[ChannelColumn.PAIRS.value] = 1.0 + channel.count
    row[ChannelColumn.RELAYED.value] = relayed / max(channel.count, 1)
    row[ChannelColumn.POWER.value] = channel.power_w if busy else 1.0
    row[ChannelColumn.PRICE.value] = price_w if busy else 1.0
    row[ChannelColumn.LOAD.value] = demand_mhz * per_mhz if busy else 1.0
    row[ChannelColumn.ROOM.value] = max(channel.room_mhz * per_mhz, 0.0)
