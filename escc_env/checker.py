"""An independent check of an allocation, from powers to capacities.

It shares no formula with the simulator or the solvers, on purpose.
"""

import numpy as np

from escc_env.allocation import Allocation, has_shares
from escc_env.network import Network
from escc_env.support.aliases import Array
from escc_env.support.errors import InputError

_TOLERANCE = 1e-9


def _failing(bad: Array, message: str) -> list[str]:
    return [message.format(index) for index in np.flatnonzero(bad)]


def _levels(network: Network) -> Array:
    rules = network.rules
    implied = [0.0] if rules.get("csi_delay_s") else []
    return np.array(rules.get("power_levels_w") or rules.get("margins_db") or implied)


def assignment_faults(
    network: Network, allocation: Allocation, allow_unserved: bool, shared_relays: bool = False
) -> list[str]:
    """Breaches of constraints (3) to (10), which do not involve powers."""
    channel, relay, share = allocation.channel, allocation.relay, allocation.share
    if len(allocation) != network.n_pairs:
        return [f"the allocation has {len(allocation)} pairs, the network {network.n_pairs}"]
    faults = _failing((channel < -1) | (channel >= network.n_channels), "pair {}: no such channel")
    faults += _failing((relay < -1) | (relay >= network.n_relays), "pair {}: no such relay")
    if (level := allocation.level) is not None:
        levels = max(len(_levels(network)), 1)
        faults += _failing((level < 0) | (level >= levels), "pair {}: no such level")
    if faults:
        return faults
    served = channel >= 0
    relayed = served & (relay >= 0)
    relay_open = np.ones(len(channel), np.bool_)
    relay_open[relayed] = network.relay_channels[relay[relayed], channel[relayed]]
    pair_open = network.pair_channels[np.arange(len(channel)), channel]
    if not allow_unserved:
        faults += _failing(~served, "pair {}: is not served")
    faults += _failing(~served & ((relay >= 0) | (share > 0)), "pair {}: is unserved but not idle")
    if has_shares(allocation) and not len(_levels(network)):
        faults += _failing(served & (share <= 0), "pair {}: has no share of its channel")
    faults += _failing(served & ~pair_open, "pair {}: its channel is closed to it")
    faults += _failing(~relay_open, "pair {}: its channel is closed to its relay")
    if not network.rules.get("interference"):
        used = np.bincount(channel[served], share[served])
        faults += _failing(used > 1 + _TOLERANCE, "channel {}: its shares sum to more than 1")
    elif has_shares(allocation):
        faults += _failing(
            served & (share != 1), "pair {}: under interference, its share must be 1"
        )
    if not shared_relays:
        return faults + _failing(np.bincount(relay[relayed]) > 1, "relay {}: serves several pairs")
    uses = set(zip(relay[relayed], channel[relayed], allocation.relay_power_w[relayed]))
    modes = np.bincount(np.array([use[0] for use in uses], np.int64))
    return faults + _failing(modes > 1, "relay {}: has several channels or powers")


def _qualities(network: Network, relay: Array, channel: Array) -> list[Array]:
    """Beta from source to destination, source to relay and relay to destination."""
    if network.direct_gain is not None:
        rows = np.arange(network.n_pairs)
        relayed = relay >= 0
        gains = [network.direct_gain[(rows, channel) if network.by_channel else rows]]
        hops = (rows[relayed], relay[relayed], channel[relayed])
        for table in (network.source_relay_gain, network.relay_destination_gain):
            gains.append(np.zeros(len(rows)))
            gains[-1][relayed] = np.asarray(table)[hops if network.by_channel else hops[:2]]
    else:
        start, end = np.asarray(network.source_m), np.asarray(network.destination_m)
        middle = np.r_[np.asarray(network.relay_m), np.zeros((1, 3))][relay]
        lengths = np.linalg.norm([start - end, start - middle, middle - end], axis=2)
        gains = list(np.maximum(lengths, 1.0) ** -network.path_loss_exponent)
    return [gain / _noise_w(network)[channel] for gain in gains]


def _noise_w(network: Network) -> Array:
    if network.noise_dbm_per_hz is None:
        return np.full(network.n_channels, network.noise_w)
    return np.asarray(1e-3 * 10 ** (network.noise_dbm_per_hz / 10) * 1e6 * network.bandwidth_mhz)


def _heard(network: Network, pairs: Array, relay: Array, k: int) -> list[Array]:
    """Beta as `[receiver, sender]` on one channel: to the destinations in the first half, and then
    to the pairs' receivers in each half."""
    tables = (network.cross_gains(), network.link_gains())
    cross, links = (t[pairs, ..., k] if network.by_channel else t[pairs] for t in tables)
    cross, relayed = cross[:, pairs], relay >= 0
    first, second = cross.copy(), cross.copy()
    first[relayed] = links[:, 1 + 2 * relay[relayed]].T
    second[:, relayed] = links[:, 2 + 2 * relay[relayed]]
    return [gains / _noise_w(network)[k] for gains in (cross, first, second)]


def _sinrs(gains: Array, powers_w: Array) -> Array:
    others = np.where(np.eye(len(gains), dtype=np.bool_), 0.0, gains)
    return np.asarray(np.diag(gains) * powers_w / (1 + others @ powers_w))


def _least_powers_w(gains: Array, snr: Array) -> Array:
    """Those at which every receiver has its SNR, by elimination. NaN if there are none."""
    with np.errstate(all="ignore"):
        alone_w: Array = snr / np.diag(gains)
        coupling = alone_w[:, None] * gains * (1 - np.eye(len(snr)))
        try:
            powers_w = np.linalg.solve(np.eye(len(snr)) - coupling, alone_w)
        except np.linalg.LinAlgError:
            return alone_w * np.nan
        for _ in range(len(snr)):  # which gives the small powers their own digits
            powers_w = alone_w + coupling @ powers_w
    return np.where((powers_w > 0).all() & np.isfinite(powers_w).all(), powers_w, np.nan)


def _at_once(network: Network, allocation: Allocation) -> tuple[Array, Array]:
    """Under interference: `_bits`, and the most watts that each pair sends.

    Without levels, a direct source's power is a mean, which it divides as the least powers are.
    """
    bits, most_w = np.zeros((2, len(allocation)))
    for k in np.unique(allocation.channel[allocation.channel >= 0]).tolist():
        pairs = np.flatnonzero(allocation.channel == k)
        relay, first_w = allocation.relay[pairs], allocation.source_power_w[pairs]
        second_w = np.where(relay < 0, first_w, allocation.relay_power_w[pairs])
        to_ends, first, second = _heard(network, pairs, relay, k)
        if not len(_levels(network)):
            nats = np.log(2) * network.rate_mbps[pairs] / network.bandwidth_mhz[k]
            snr = np.expm1(np.minimum(nats * np.where(relay < 0, 1, 2), 600))
            least_w = np.array([_least_powers_w(gains, snr) for gains in (first, second)])
            parts = np.where((relay < 0) & ~np.isnan(least_w).any(), least_w / least_w.mean(0), 1)
            first_w, second_w = first_w * parts[0], second_w * parts[1]
        sd, sr, rd = _sinrs(to_ends, first_w), _sinrs(first, first_w), _sinrs(second, second_w)
        relayed = np.log1p(np.minimum(sr, rd))
        if len(_levels(network)):
            relayed = _through_a_relay(network.rules.get("relaying", "decode"), sd, sr, rd)
        bits[pairs] = np.where(relay < 0, np.log1p(sd) + np.log1p(rd), relayed) / np.log(4)
        most_w[pairs] = np.maximum(first_w, second_w)
    return bits, most_w


def _through_a_relay(relaying: str, sd: Array, sr: Array, rd: Array) -> Array:
    """Nats for each use of the two slots, from the three SNRs."""
    decoded = np.minimum(np.log1p(sr), np.log1p(sd + rd))
    nats = {
        "decode": decoded,
        "selection": np.maximum(np.log1p(sd), decoded),
        "amplify": np.log1p(sd + rd * (sr / (sr + rd + 1))),
    }
    return np.asarray(nats[relaying])


def _bits(network: Network, allocation: Allocation) -> Array:
    """What each pair gets through for each Hz of its share: equations (1) and (2)."""
    if network.rules.get("interference"):
        return _at_once(network, allocation)[0]
    source_w, relay_w = allocation.source_power_w, allocation.relay_power_w
    sd, sr, rd = _qualities(network, allocation.relay, allocation.channel)
    relaying = network.rules.get("relaying", "decode")
    two_slots = 0.5 * _through_a_relay(relaying, sd * source_w, sr * source_w, rd * relay_w)
    return np.asarray(
        np.where(allocation.relay < 0, np.log1p(sd * source_w), two_slots) / np.log(2)
    )


def capacities_mbps(network: Network, allocation: Allocation) -> Array:
    """What each pair's share carries at its powers, under the network's rules."""
    for fault in assignment_faults(network, allocation, allow_unserved=True, shared_relays=True):
        raise InputError(f"allocation: {fault}")
    spectrum_mhz: Array = allocation.share * network.bandwidth_mhz[allocation.channel]
    return np.asarray(spectrum_mhz * _bits(network, allocation))


def _level_faults(network: Network, allocation: Allocation, bits: Array) -> list[str]:
    """`bits` is what each pair gets through for each Hz of its share."""
    level, served = _levels(network)[allocation.level], allocation.share > 0
    sending = allocation.source_power_w + allocation.relay_power_w > 0
    faults = _failing(sending & ~served, "pair {}: has no share of its channel, but transmits")
    slots = np.where(allocation.relay < 0, 1, 2)

    def all_send(watts: Array | float) -> Array:
        sent = np.array([allocation.source_power_w, allocation.relay_power_w])
        due = np.array([watts * served, watts * (slots - 1)])
        return np.asarray(np.isclose(sent, due, _TOLERANCE, 0).all(0))

    if network.rules.get("power_levels_w"):
        return faults + _failing(served & ~all_send(level), "pair {}: does not send at its level")
    spectrum = np.where(
        served, allocation.share * network.bandwidth_mhz[allocation.channel], np.inf
    )
    nats = np.minimum(np.log(2) * slots * network.rate_mbps / spectrum, 600)  # short of overflow
    snr = np.expm1(nats) * 10 ** (level / 10)
    aim = np.log1p(snr) / np.log(2) / slots
    capped = all_send(network.max_power_w) & (bits < aim) if network.max_power_w else False
    right = np.isclose(bits, aim, _TOLERANCE, 0) | capped
    return faults + _failing(served & ~right, "pair {}: does not send at its margin")


def check_allocation(
    network: Network,
    allocation: Allocation,
    *,
    frames: int | None = None,
    allow_unserved: bool = False,
    shared_relays: bool = False,
) -> list[str]:
    """Every constraint that the allocation breaks, in words; empty if it is feasible.

    Rates are recomputed from the powers by equations (1) and (2), to a relative 1e-9. With levels
    of power a pair may fall short of its rate, so its powers are checked against its level instead.
    """
    if faults := assignment_faults(network, allocation, allow_unserved, shared_relays):
        return faults
    source_w, relay_w = allocation.source_power_w, allocation.relay_power_w
    served, direct = allocation.channel >= 0, allocation.relay < 0
    bits = _bits(network, allocation)
    capacity = allocation.share * network.bandwidth_mhz[allocation.channel] * bits
    met = capacity >= network.rate_mbps * (1 - _TOLERANCE)
    if allocation.level is not None and len(_levels(network)):
        faults += _level_faults(network, allocation, bits)
    else:
        faults += _failing(served & ~met, "pair {}: its capacity is below its rate")
    faults += _failing(direct & (relay_w > 0), "pair {}: has relay power but no relay")
    faults += _failing(~served & (source_w > 0), "pair {}: is unserved but transmits")
    if network.max_power_w is not None:
        most_w = np.maximum(source_w, relay_w)
        most_w = _at_once(network, allocation)[1] if network.rules.get("interference") else most_w
        over = most_w > network.max_power_w * (1 + _TOLERANCE)
        faults += _failing(over, "pair {}: a power is above the cap")
    if frames is not None:
        count = allocation.share * frames
        faults += _failing(abs(count - count.round()) > 1e-6, "pair {}: has part of a frame")
    return faults
