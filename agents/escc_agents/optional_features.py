"""The scoring network's inputs from optional keys: reviews, gains by channel and other costs."""

from collections.abc import Mapping

import numpy as np

from escc_agents.estimates import LN_WIDE, Estimates, bounded_exp, layout_of, links_of
from escc_env import ChannelColumn as C
from escc_env import RelayColumn as R
from escc_env import RequestColumn as Q
from escc_env import ReviewColumn, RulesColumn
from escc_env.columns import BOUND
from escc_env.support.aliases import Array

Columns = list[Array]
CONTEXT, CHANNEL, OPTION, EFFECTS = 14, 4, 10, 7
"""How many features these add to each kind of row, and how many effects there are."""
_FAR = 20.0
"""An excess of this many units is as bad as an illegal action."""


def neutral(name: str, observation: Mapping[str, Array]) -> Array:
    """What an optional key would show in an environment that does not use its fields."""
    (count, actions), (channels, options, _) = observation["mask"].shape, layout_of(observation)
    if name == "request_links":
        links = links_of(observation, options - 1, by_channel=False)
        return links.repeat(channels, 1)
    row = {
        "review": [0.0, -BOUND, BOUND, 1.0],
        "review_action": np.zeros(actions),
        "review_relays": np.full(observation["relays"].shape[1], -BOUND),
        "rules": [0.0, -BOUND],
        "storage": [BOUND, -BOUND],
        "storage_relays": [[1.0, 0.0]] * observation["relays"].shape[1],
    }[name]
    return np.array([row], np.float32).repeat(count, 0)


def size(power: Array) -> Array:
    """About linear up to a tenth of a unit, and logarithmic beyond."""
    return 0.7 * np.log1p(8 * np.minimum(power, _FAR))  # type: ignore[no-any-return]


def weighable(power: Array) -> Array:
    """The part of a power that the network may reweight. No gate can then favour a ruinous one."""
    return 5 * np.tanh(power / 5)


def after_direct(relays: Array) -> Array:
    return np.concatenate([np.zeros((len(relays), 1), np.float32), relays], 1)


def _air_at_cap(observation: Mapping[str, Array], e: Estimates) -> Array:
    """The part of a channel's time that the pair needs at full power; near 0 without a cap."""
    gains = np.exp(links_of(observation, e.load.shape[2] - 1) * LN_WIDE)
    sd, sr, rd = gains[:, :, :1], gains[:, :, 1::2], gains[:, :, 2::2]
    quality = np.concatenate([sd, np.minimum(sr, sd + rd)], 2)
    cap = observation["request"][:, Q.MAX_POWER, None, None]
    air: Array = np.minimum(e.load / np.log1p(quality * np.exp(cap * LN_WIDE)), 1) * (cap < BOUND)
    return air


def _effects(observation: Mapping[str, Array], e: Estimates, moves: Array) -> Array:
    """The cost now, its changes as gains return to their mean, a move, and the cap's nearness."""
    air = _air_at_cap(observation, e)
    tight = air / np.maximum(observation["channels"][:, :, C.ROOM, None], np.maximum(air, 1e-6))
    alone, halfway = weighable(e.alone), np.sqrt((e.usual + 1e-12) / (e.alone + 1e-12))
    returns = [
        weighable(e.usual) - alone,
        weighable(e.alone * halfway) - alone,
        weighable(e.sharing * halfway) - weighable(e.sharing),
    ]
    return np.stack([alone, *returns, moves, air * air, tight * tight], 1)


def optional_features(
    observation: Mapping[str, Array], e: Estimates, real_channel: Array, own_unit: bool
) -> tuple[Columns, Columns, Columns, Array]:
    """More columns for the context, the channels and the options, and the effects."""
    review, marks, wanted, rules = (
        observation[name] if name in observation else neutral(name, observation)
        for name in ("review", "review_action", "review_relays", "rules")
    )
    n_relays = e.alone.shape[2] - 1
    legal, current, moves = (
        a[:, layout_of(observation).grid] for a in (observation["mask"], marks, e.moves)
    )
    cost = e.alone + e.sharing + e.circuits
    offers = np.where(legal > 0, cost, np.float32(1e6))
    by_channel, by_option = offers.min(2), offers.min(1)
    least = by_channel.min(1, keepdims=True)
    its_channel, its_option = current.sum(2), current.sum(1)
    served = its_channel.sum(1, keepdims=True)
    saving = ((cost * current).sum((1, 2))[:, None] - least).clip(min=0)

    relays = observation["relays"][:, :n_relays]
    if own_unit:  # the others read "no demand" as 1e-16 W, which shows where a pair costs nanowatts
        wanted = np.where(wanted > -BOUND, wanted, np.float32(-np.inf))
    demand = after_direct(bounded_exp(wanted[:, :n_relays] * LN_WIDE - e.log_unit))
    free = after_direct(relays[:, :, R.FREE].clip(min=0))
    sr, rd = relays[:, :, R.SOURCE_LINK], relays[:, :, R.DESTINATION_LINK]
    lead = np.minimum(sr, rd) - observation["request"][:, Q.DIRECT_LINK, None]
    channels = real_channel.sum(1, keepdims=True, dtype=np.float32)
    usual = (e.usual * real_channel[:, :, None]).sum(1) / channels
    luck = np.log((e.alone[:, :, 0] + 1e-12) / (e.usual[:, :, 0] + 1e-12)).clip(-3, 3)

    context = [
        review[:, ReviewColumn.INTERVAL, None] < BOUND,
        review[:, ReviewColumn.UNDER_REVIEW, None],
        served,
        review[:, ReviewColumn.NEXT_REVIEW, None],
        size(least),
        size(saving),
        2 * saving / (saving + e.move + 1e-6),
        size(e.power.sum(1, keepdims=True) / channels),
        size((demand * its_option).sum(1, keepdims=True)),
        size((demand * free).max(1, keepdims=True)),
        size(by_option[:, :1] - least),
        (np.abs(luck) * real_channel).sum(1, keepdims=True) / channels,
        rules[:, RulesColumn.RADIATED, None],
        size(e.circuits[:, :, 0]),
    ]
    channel_rows = [
        2 * its_channel,
        size(by_channel - least),
        luck,
        size(e.power),
    ]
    option_rows = [
        2 * its_option,
        size(by_option - least),
        size(usual),
        size(demand),
        demand.clip(max=8) / 2,
        2 * demand / (demand + e.move + 1e-6),
        size((demand - (by_option[:, :1] - by_option).clip(min=0)).clip(min=0)),
        after_direct((4 * np.abs(sr - rd)).clip(max=3)),
        after_direct((4 * lead).clip(-2, 3)),
        size(by_option),
    ]
    return context, channel_rows, option_rows, _effects(observation, e, moves)
