"""Other episodes like one network, made of its own pairs."""

from typing import Any

import numpy as np

from escc_env import LinkChanges, Network
from escc_env.support.aliases import Array

_OF_A_PAIR = (
    "rate_mbps",
    "source_m",
    "destination_m",
    "direct_gain",
    "source_relay_gain",
    "relay_destination_gain",
)


def _retimed(track: Any, first: Array, arrival_s: Array, drawn: Array) -> tuple[Array, Any]:
    """Each new pair's values at its arrival, and its changes.

    Links are known only during a pair's stay. So a new pair changes when the one that it replaces
    did, and runs through the drawn pair's values, back and forth if they are too few.
    """
    order = np.argsort(track.index, kind="stable")
    owner, time_s = track.index[order], track.time_s[order]
    later = time_s > arrival_s[owner]
    pairs = np.arange(len(first))
    starts, stops = np.searchsorted(owner, pairs), np.searchsorted(owner, pairs, "right")
    counts = np.bincount(owner[later], minlength=len(first))
    # Rows of `values`: each pair's at its arrival, and then the changes.
    values = np.concatenate([first, track.values[order]])
    arriving = np.where(stops - counts > starts, len(first) + stops - counts - 1, pairs)
    new, old = owner[later], drawn[owner[later]]
    step = np.flatnonzero(later) - (stops - counts)[new] + 1
    step = counts[old] - abs(step % np.maximum(2 * counts[old], 1) - counts[old])
    rows = np.where(step > 0, len(first) + (stops - counts)[old] + step - 1, arriving[old])
    return values[arriving[drawn]], (time_s[later], new, values[rows])


def redrawn(network: Network, rng: np.random.Generator) -> Network:
    """Each arrival keeps its times and channels, and takes the rate and links of a random pair."""
    drawn = own = np.arange(network.n_pairs)
    while network.n_pairs > 1 and (drawn == own).all():
        drawn = rng.integers(network.n_pairs, size=network.n_pairs)
    tables = {name: getattr(network, name) for name in _OF_A_PAIR}
    fields = {name: table[drawn] for name, table in tables.items() if table is not None}
    if (changes := network.link_changes) is not None:
        gains = ends = None
        if changes.gains is not None:
            first, gains = _retimed(changes.gains, network.link_gains(), network.arrival_s, drawn)
            fields.update(zip(_OF_A_PAIR[3:], (first[:, 0], first[:, 1::2], first[:, 2::2])))
        if changes.ends is not None:
            places = np.stack([tables["source_m"], tables["destination_m"]], axis=1)
            first, ends = _retimed(changes.ends, places, network.arrival_s, drawn)
            fields |= {"source_m": first[:, 0], "destination_m": first[:, 1]}
        fields["link_changes"] = LinkChanges(gains, ends, changes.relays)
    return network.replace(**fields, pair_names=None)
