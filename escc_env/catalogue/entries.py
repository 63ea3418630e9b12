"""Everything that a batch's episodes come from, held once however many environments play it."""

import dataclasses
import functools
import math
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from escc_env.catalogue.packing import Extent, pack, room_for_changes, room_for_cross_gains
from escc_env.catalogue.rules_row import room_for, rules_of
from escc_env.engine.state import RULES, TRACE_CHANGE, TRACE_LINK, TRACE_PAIR, NetworkData
from escc_env.fields.unmet import check_drawable
from escc_env.network import Network
from escc_env.own_episodes import NetworkList, most_at_once
from escc_env.replaying import network_at, replaying
from escc_env.scenario import Scenario, overridden
from escc_env.support import limits
from escc_env.support.aliases import Array, Record, Table
from escc_env.support.arrays import OwnsArrays

_SPARE_BYTES = 2**26


@dataclasses.dataclass(eq=False, slots=True)
class Entry:
    """A scenario that draws episodes, or one network to replay under a scenario's rules."""

    scenario: Scenario
    network: Network | None
    derived: dict[str, Any] = dataclasses.field(default_factory=dict)
    """For others to keep what they have worked out from it."""
    before: Record = None
    """For a fork of a replayed network: that one's rules, whose closed channels and gaps remain."""

    @property
    def origin(self) -> Scenario | Network:
        """What the episode comes from, and so has its horizon, cap, noise and path loss."""
        return self.scenario if self.network is None else self.network

    def alone(self) -> Scenario:
        """A scenario that has this entry and no other."""
        return self.scenario if self.network is None else replaying(self.network, self.scenario)


def _extent_of(entry: Entry) -> Extent:
    if (network := entry.network) is not None:
        pairs, relays = network.n_pairs, network.n_relays
        nodes = 0 if network.source_m is None else relays + 2 * pairs
        gains = 0 if network.direct_gain is None else pairs * (1 + 2 * relays)
        gains *= network.n_channels if network.by_channel else 1
        more_nodes, more_gains, rows = room_for_changes(network)
        more_gains += room_for_cross_gains(network) if entry.scenario.interference else 0
        return Extent(1, pairs, len(network.changes), nodes + more_nodes, gains + more_gains, rows)
    site = entry.scenario.site
    nodes = 0 if site is None or site.positions_m is None else site.n_nodes
    gains = 0 if site is None or site.gains is None else site.gains.size + site.n_nodes
    return Extent(1, 0, 0, nodes, gains)


def _total(entries: Sequence[Entry]) -> Extent:
    return functools.reduce(Extent.plus, map(_extent_of, entries))


def _layout(room: Extent, relays: int, channels: int) -> list[tuple[tuple[int, ...], Any]]:
    """The shape and type of each array of `NetworkData`."""
    return [
        ((room.pairs,), TRACE_PAIR),
        ((room.pairs, channels), np.bool_),
        ((room.entries, relays, channels), np.bool_),
        ((room.entries, channels), np.float64),
        ((room.changes,), TRACE_CHANGE),
        ((room.changes, channels), np.bool_),
        ((room.nodes, 3), np.float64),
        ((room.gains,), np.float64),
        ((room.link_changes,), TRACE_LINK),
    ]


def _fit_to_relay(gains: Array) -> Array:
    """`[node]`: whether it lies between the ends of some link. If no node does, all will do."""
    links = np.array(np.atleast_3d(gains).any(axis=2), np.float32)
    np.fill_diagonal(links, 0)
    between = ((links.T @ links) * links).any(axis=1)
    return np.asarray(between | ~between.any())


class Catalogue(OwnsArrays):
    """Entries, with their rows of `rules` and their data in `data`. They are only ever added.

    With `spare`, there is room for several times as much again.
    """

    def __init__(self, entries: Sequence[Entry], spare: bool = False) -> None:
        room, sizes = _total(entries), (entries[0].scenario.relays, entries[0].scenario.channels)
        size = sum(math.prod(s) * np.dtype(kind).itemsize for s, kind in _layout(room, *sizes))
        limits.check_memory(f"scenario: {room.entries:,} networks of {room.pairs:,} pairs", size)
        if spare:
            times = max(min(max(8, 64 // room.entries), _SPARE_BYTES // size), 2)
            room = Extent._make(times * count for count in room)
        self.data = NetworkData(*(np.zeros(shape, kind) for shape, kind in _layout(room, *sizes)))
        self.rules = np.zeros(room.entries, RULES)
        self.entries: list[Entry] = []
        self._room, self._used = room, Extent()
        self._shared_rules: tuple[Scenario | None, Table] = (None, None)
        self.add(entries)

    def add(self, entries: Sequence[Entry]) -> bool:
        """Add entries until one does not fit. Returns whether all did."""
        for entry in entries:
            end = self._used.plus(_extent_of(entry))
            if any(map(operator.gt, end, self._room)):
                return False
            if entry.network is None:
                self._write_drawing(entry, self._used, end)
            else:
                self._write_replay(entry.scenario, entry.network, self._used)
            self.entries.append(entry)
            self._used = end
        return True

    def _write_replay(self, scenario: Scenario, network: Network, at: Extent) -> None:
        if self._shared_rules[0] is not scenario:
            self._shared_rules = scenario, rules_of(scenario, replay=True)
        pack(network, self._shared_rules[1], self.rules, at, self.data)

    def _write_drawing(self, entry: Entry, at: Extent, end: Extent) -> None:
        check_drawable(scenario := entry.scenario)
        rules = rules_of(scenario, replay=False)
        if entry.before is not None:
            rules["may_strand"] |= entry.before.may_strand
            rules["unconstrained"] &= entry.before.unconstrained
        rules["first_node"], rules["first_gain"] = at.nodes, at.gains
        self.rules[at.entries] = rules[0]
        if (site := scenario.site) is not None and site.positions_m is not None:
            self.data.positions[at.nodes : end.nodes] = site.positions_m
        if site is not None and site.gains is not None:
            self.data.gains[at.gains : end.gains] = np.append(site.gains, _fit_to_relay(site.gains))


_FEW_ENVS = 8
"""Fewer take a list's networks as they need them, so that many single envs can share one list."""
_SAMPLED_EPISODES = 16


def standing_entries(scenario: Scenario, envs: int) -> list[Entry]:
    """The entries among which compiled code picks by seed; none if each must be lined up."""
    networks = scenario.networks
    if networks is None:
        return [Entry(scenario, scenario.network)]
    if isinstance(networks, NetworkList) and networks.whole and envs >= _FEW_ENVS:
        return [Entry(scenario, network_at(scenario, n)) for n in range(networks.count)]
    return []


def pair_rows(scenario: Scenario) -> int:
    """The rows of the observed table of pairs."""
    return most_pairs(scenario) if scenario.observation == "full" else 0


def most_pairs(scenario: Scenario) -> int:
    """How many can be present at once. A function's episodes get a wide margin."""
    networks = scenario.networks
    if scenario.network is not None:
        return most_at_once(scenario.network)
    if networks is None:
        return int(rules_of(scenario, replay=False)["slots"][0])
    if isinstance(networks, NetworkList):
        return networks.most_at_once
    return room_for(max(most_at_once(networks.at(seed)) for seed in range(_SAMPLED_EPISODES)))


def first_entry(scenario: Scenario) -> Entry:
    """For episodes to point at until they start."""
    if scenario.networks is None:
        return Entry(scenario, scenario.network)
    return Entry(scenario, overridden(scenario.networks.first, scenario))
