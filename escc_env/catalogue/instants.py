"""A network's times, put on the grid of the rules that it is played under."""

from typing import Any

import numpy as np

from escc_env.compiling.decorators import kernel, of_fixed_types
from escc_env.engine.grid import merge
from escc_env.link_changes import LinkChanges, unchanged
from escc_env.network import Network
from escc_env.support.aliases import Array, Table


@kernel
def _merge(rules: Table, horizon_s: float, times_s: Array, order: Array, given: int) -> None:
    """The rules are those that a scenario's networks share, so each writes its horizon there."""
    rules[0].horizon_s = horizon_s
    merge(rules[0], times_s, order, given)


_merged = of_fixed_types(_merge)
_START = np.zeros(1)


def on_the_grid(network: Network, rules: Table) -> tuple[Network, dict[str, Array]]:
    """The network as it is played, and for each kind of link change when its rows become known."""
    links = network.link_changes
    tracks = {kind: track for kind, track in vars(links).items() if track} if links else {}
    changes_s = np.array([change.time_s for change in network.changes])
    parts = [network.arrival_s, network.departure_s, changes_s, _START]
    parts += [track.time_s for track in tracks.values()]
    given = sum(map(len, parts))
    parts += [track.time_s + rules["csi_delay_s"] for track in tracks.values()]
    before_s = np.concatenate(parts)
    times_s = before_s.copy()
    _merged(rules, network.horizon_s, times_s, before_s.argsort(), given)
    moved = np.count_nonzero(times_s[:given] != before_s[:given])
    if not (moved or tracks):
        return network, {}
    arrival_s, departure_s, new_changes_s, _, *rest = np.split(
        times_s, np.cumsum([*map(len, parts[:-1])])
    )
    if moved:
        retimed: dict[str, Any] = {
            kind: (time_s, *unchanged(track)[1:])
            for (kind, track), time_s in zip(tracks.items(), rest)
        }
        network = network.replace(
            arrival_s=arrival_s,
            departure_s=np.maximum(departure_s, np.nextafter(arrival_s, np.inf)),
            changes=[c._replace(time_s=t) for c, t in zip(network.changes, new_changes_s.tolist())],
            link_changes=LinkChanges(**retimed),
        )
    return network, dict(zip(tracks, rest[len(tracks) :]))
