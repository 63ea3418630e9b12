"""Pairs that send on one channel at once: who hears whom, and the least powers that serve all.

A frame has two halves. Every source sends in the first, and in the second direct sources and relays
do. In each half the least powers solve one linear system, which is factorised a sender at a time.
All of its terms but the pivot are positive, and the senders fit while every pivot is too.

A channel's *members* are rows of `CURVE`, which give their slots, their options and their SNRs.
"""

import math
from typing import NamedTuple

import numpy as np

from escc_env.compiling.decorators import inline, only_with
from escc_env.physics.cost import pair_cost
from escc_env.physics.levels import give_share, need_mhz
from escc_env.physics.relaying import DIRECT, hop_of, hops, relayed_snr
from escc_env.support.aliases import Array, Record, Table

FIRST, SECOND = range(2)

Placed = tuple[int, int]
"""A pair's slot and its option."""


class Air(NamedTuple):
    """Gains over the noise. Layer 0 holds for every channel, unless each has one after it."""

    links: Array  # [slot, layer, link]
    cross: Array  # [crossing, layer]
    by_channel: bool
    cap_w: float
    system: Array  # scratch: four rows with a value for each member, then a square of factors


POWERS, RISES, HARMS, ECHOES, FACTORS = range(5)
"""Where they begin in `Air.system`."""


@inline
def crossing(i: int, p: int) -> int:
    """The row of the link from the source of `p` to the destination of `i`.

    The first n * n rows are those of the first n slots, however many slots there are.
    """
    last = max(i, p)
    return last * (last + 1) + p - i


def crossings(slots: Array) -> Array:
    """`[i, p]`: `crossing` for each two of these slots."""
    i, p = slots[:, None], slots[None, :]
    last = np.maximum(i, p)
    return np.asarray(last * (last + 1) + p - i)


@inline
def placed(member: Record) -> Placed:
    return np.int64(member.slot), np.int64(member.option)  # type: ignore[return-value]


@inline
def gain_between(air: Air, k: int, half: int, sender: Placed, hearer: Placed) -> float:
    """From one pair's sender to another's receiver in this half, or to its own."""
    layer = k + 1 if air.by_channel else 0
    # A link to or from a relay is in the row of the pair at its other end. Loading both kinds
    # spares a branch that would be mispredicted.
    slot, option = (sender[0], hearer[1]) if half == FIRST else (hearer[0], sender[1])
    in_row = air.links[np.uintp(slot), layer, np.uintp(hop_of(option, half))]
    across = air.cross[np.uintp(crossing(hearer[0], sender[0])), layer]
    is_in_row = 1.0 * ((option != DIRECT) | (sender[0] == hearer[0]))
    return float(is_in_row * in_row + (1.0 - is_in_row) * across)


@inline
def sent_in(member: Record, half: int) -> float:
    """Watts. A curve that shares no time has no use for these two columns, so they keep them."""
    return float(member.weight if half == FIRST else member.steep_slope)


@inline
def set_sent(member: Record, half: int, watts: float) -> None:
    if half == FIRST:
        member.weight = watts
    else:
        member.steep_slope = watts


@inline
def set_least(member: Record, first_w: float, second_w: float) -> None:
    """Make the curve cost what these least powers do."""
    set_sent(member, FIRST, first_w)
    set_sent(member, SECOND, second_w)
    member.slope = (first_w + second_w) * (0.5 * member.transmitters) / member.snr
    member.knee, member.new = math.inf, True


@inline
def least_sent(member: Record) -> tuple[float, float]:
    """The watts of the source and of the relay. A direct source's are the mean of its halves."""
    first_w, second_w = sent_in(member, FIRST), sent_in(member, SECOND)
    return (0.5 * (first_w + second_w), 0.0) if member.option == DIRECT else (first_w, second_w)


@inline
def counted_per_half(option: int, is_radiated: bool) -> float:
    """What a watt that is sent in one half counts for."""
    return 0.5 if option == DIRECT or is_radiated else 1.0


@inline
def rises_for(
    air: Air, k: int, half: int, members: Table, count: int, new: Placed, system: Array
) -> float:
    """Write how many watts each member must add for each that a newcomer sends.

    Returns what those count for. `system` holds the members' factors.
    """
    rises, harm = system[RISES], 0.0
    for a in range(count):
        row, total = system[FACTORS + a], gain_between(air, k, half, new, placed(members[a]))
        for b in range(a):
            total += row[b] * rises[b]
        rises[a] = row[count] = total
    for a in range(count - 1, -1, -1):
        row, total = system[FACTORS + a], rises[a]
        for b in range(a + 1, count):
            total += row[b] * rises[b]
        rises[a] = total * row[a]
        harm += rises[a] * counted_per_half(members[a].option, members[a].airtime > 0.0)
    return harm


@inline
def least_watts(
    air: Air,
    k: int,
    half: int,
    members: Table,
    count: int,
    new: Placed,
    snr: float,
    powers: Array,
    system: Array,
    cap_w: float,
) -> tuple[float, float]:
    """After `rises_for`: what the newcomer must send, and what it hears from these `powers`.

    The watts are infinite if no powers under the cap would serve them all.
    """
    rises, heard, echo = system[RISES], 0.0, 0.0
    for a in range(count):
        gain = system[FACTORS + count, a] = gain_between(air, k, half, placed(members[a]), new)
        heard, echo = heard + gain * powers[a], echo + gain * rises[a]
    pivot = gain_between(air, k, half, new, new) - snr * echo
    highest = watts = snr * (1.0 + heard) / pivot
    for a in range(count):
        highest = max(highest, powers[a] + rises[a] * watts)
    return watts if pivot > 0.0 and highest <= cap_w else math.inf, heard


@inline
def _through_upper(row: Array, count: int, system: Array) -> None:
    for b in range(count):
        total = row[b]
        for a in range(b):
            total += row[a] * system[FACTORS + a, b]
        row[b] = total * system[FACTORS + b, b]


@inline
def per_noise(row: Array, count: int, system: Array) -> None:
    """From a worth of each member's watts to the worth of more noise at each one's receiver."""
    _through_upper(row, count, system)
    for b in range(count - 2, -1, -1):
        total = row[b]
        for a in range(b + 1, count):
            total += row[a] * system[FACTORS + a, b]
        row[b] = total


@inline
def admit(
    count: int, watts: float, heard: float, before: Array, after: Array, system: Array
) -> None:
    """After `least_watts`: make the newcomer a member. The two rows of powers may be one."""
    row = system[FACTORS + count]
    _through_upper(row, count, system)
    for b in range(count):
        after[b] = before[b] + system[RISES, b] * watts
    row[count], after[count] = watts / (1.0 + heard), watts


@inline
def solve_half(air: Air, k: int, half: int, members: Table, count: int) -> bool:
    """Leave the members' factors and least powers in `air.system`. False if they do not fit.

    The cap is a little looser than for a choice, so that the order of joining never decides.
    """
    system, powers, cap_w = air.system, air.system[POWERS], air.cap_w * (1.0 + 1e-10)
    for n in range(count):
        new, snr = placed(members[n]), members[n].snr
        rises_for(air, k, half, members, n, new, system)
        watts, heard = least_watts(air, k, half, members, n, new, snr, powers, system, cap_w)
        if watts == math.inf:
            return False
        admit(n, watts, heard, powers, powers, system)
    return True


@only_with("interference")
def send_at_once(air: Air, k: int, members: Table, count: int, bandwidth: float) -> float:
    """Give each member the whole channel and its least powers. Returns their cost, or infinity."""
    for n in range(count):
        give_share(members[n], 1.0, bandwidth)
    for half in range(2):
        if not solve_half(air, k, half, members, count):
            return math.inf
        for n in range(count):
            set_sent(members[n], half, air.system[POWERS, n])
    cost_w = 0.0
    for n in range(count):
        member = members[n]
        set_least(member, sent_in(member, FIRST), sent_in(member, SECOND))
        cost_w += pair_cost(member, member.snr)
    return cost_w


@inline
def describe_alone(curve: Record, links: Array, cap_w: float) -> None:
    """Make a curve that of its pair alone on a channel, where a relayed pair has only its hops."""
    if curve.option != DIRECT:
        sr, rd = hops(links, curve.option - 1)
        curve.slope, curve.knee = 1.0 / sr + 1.0 / rd, math.inf
        curve.least_mhz = need_mhz(curve, min(sr, rd) * cap_w)


@inline
def heard_by(air: Air, k: int, half: int, members: Table, count: int, hearer: Placed) -> float:
    """The interference at a pair's receiver over the noise, from what the other members send."""
    heard = 0.0
    for n in range(count):
        if members[n].slot != hearer[0]:
            gain = gain_between(air, k, half, placed(members[n]), hearer)
            heard += gain * sent_in(members[n], half)
    return heard


@inline
def _sinr(air: Air, k: int, half: int, members: Table, count: int, pair: Placed) -> float:
    """For each watt."""
    own = gain_between(air, k, half, pair, pair)
    return own / (1.0 + heard_by(air, k, half, members, count, pair))


@only_with("interference")
def sinr_reached(
    rules: Record, air: Air, k: int, members: Table, count: int, pair: Placed, each_w: float
) -> float:
    """`snr_reached` at a level. For a direct pair it is the SNR that carries what its halves do."""
    sd = each_w * _sinr(air, k, FIRST, members, count, (pair[0], DIRECT))
    second = each_w * _sinr(air, k, SECOND, members, count, pair)
    if pair[1] == DIRECT:
        return math.expm1(0.5 * (math.log1p(sd) + math.log1p(second)))
    return relayed_snr(rules, sd, each_w * _sinr(air, k, FIRST, members, count, pair), second)


@inline
def sends_least_at_once(rules: Record) -> bool:
    """Whether powers come from the linear systems, and not from levels or from shares of time."""
    return bool(rules.interference and not rules.has_levels)
