"""Which episodes a fit searches on and checks on, so that none of them is ever scored with it.

A list or a function is split into 2 or 5 groups by its networks' content, so equal ones stay
together. Each group plays what was fitted on the others. One network lends its pairs' rates and
links, at random, to its own arrivals. Work is counted and not timed, so fits repeat anywhere.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from escc_env import LinkChanges, Network, Scenario, generate
from escc_env.fields.levels import levels_of
from escc_env.fields.needs import links_change
from escc_env.own_episodes import NetworkList
from escc_env.scenario import by_channel
from escc_env.support.aliases import Array
from escc_env.support.digests import digest
from escc_solvers.policies.prices import greedy_prices
from escc_solvers.policies.tuning import Trials, most_candidates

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


def redrawn(network: Network, rng: np.random.Generator, each_once: bool = False) -> Network:
    """Each arrival keeps its times and channels, and takes the rate and links of a random pair.

    Interference needs `each_once`, as two copies of a pair would stand on one spot.
    """
    drawn = own = np.arange(network.n_pairs)
    while network.n_pairs > 1 and (drawn == own).all():
        drawn = rng.permutation(own) if each_once else rng.integers(len(own), size=len(own))
    tables = {name: getattr(network, name) for name in _OF_A_PAIR}
    fields = {name: table[drawn] for name, table in tables.items() if table is not None}
    if network.cross_gain is not None:
        fields["cross_gain"] = network.cross_gains()[np.ix_(drawn, drawn)]
    if (changes := network.link_changes) is not None:
        gains = ends = cross = None
        if changes.cross is not None:
            first, (time_s, new, rows) = _retimed(
                changes.cross, network.cross_gains(), network.arrival_s, drawn
            )
            fields["cross_gain"], cross = first[:, drawn], (time_s, new, rows[:, drawn])
        if changes.gains is not None:
            first, gains = _retimed(changes.gains, network.link_gains(), network.arrival_s, drawn)
            fields.update(zip(_OF_A_PAIR[3:], (first[:, 0], first[:, 1::2], first[:, 2::2])))
        if changes.ends is not None:
            places = np.stack([tables["source_m"], tables["destination_m"]], axis=1)
            first, ends = _retimed(changes.ends, places, network.arrival_s, drawn)
            fields |= {"source_m": first[:, 0], "destination_m": first[:, 1]}
        fields["link_changes"] = LinkChanges(gains, ends, changes.relays, cross)
    return network.replace(**fields, pair_names=None)


_WORK = 10_000_000
"""For a whole fit, in the units of `_work_of`."""
_LEAST_SEARCHED, _MOST_SEARCHED, _CHECKED_PER_SEARCHED = 4, 512, 4
_LEAST_CHECKED = 8
_MOST_NETWORKS = 1024
_PILOT = 8
_SEEDS_PER_FIT = 2**16
_NO_PART_IN_PLAY = dict.fromkeys(
    ("site", "name", "pair_names", "relay_names", "channel_names", "rules")
)


class Fold(NamedTuple):
    """The seeds that give one set of prices."""

    searched: Sequence[int]
    checked: Sequence[int]
    allowed: Sequence[int]
    """All that it could use."""


class Plan(NamedTuple):
    scenario: Scenario
    """What the folds' seeds are played on."""
    folds: list[Fold | None]
    """None where there are too few episodes."""
    cuts: tuple[str, ...]
    """The rising keys at which a network passes from one fold's prices to the next one's."""
    seeds: range
    """Those of the user's scenario that were drawn."""
    pool: range
    """The same, with those that a further search may draw."""
    source: str
    """What the episodes are, in words."""
    work: float
    decisions: float
    """These two are an episode's."""

    def refolded(self, episodes: float, candidates: int) -> list[Fold | None]:
        """The same groups for a further search, which may play so many episodes in all."""
        affordable = _affordable(episodes / len(self.folds), candidates + _CHECKED_PER_SEARCHED)
        return [fold and _fold(fold.allowed, affordable) for fold in self.folds]


def key_of(network: Network) -> str:
    """The same for networks that play alike, whatever they are called."""
    return digest(network.replace(**_NO_PART_IN_PLAY))[-16:]


def training_seeds(seed: int) -> range:
    """Far from the first training seeds, which users take, and below those of unseeded resets."""
    first = 2**62 + seed * _SEEDS_PER_FIT % 2**62
    return range(first, first + _SEEDS_PER_FIT)


def _work_of(scenario: Scenario, seeds: Sequence[int]) -> tuple[float, float]:
    """An episode's work and its decisions. A unit of work is roughly a microsecond."""
    outcomes = Trials(scenario, seeds).outcomes([greedy_prices(scenario)])
    horizon_s, relays, channels = scenario.horizon_s, scenario.relays, scenario.channels
    relinks = horizon_s / scenario.link_interval_s if links_change(scenario) else 0.0
    if scenario.networks is not None:
        network = generate(scenario, seeds[0])
        tracks = vars(network.link_changes).values() if network.link_changes else ()
        relinks = max((len(np.unique(track.time_s)) for track in tracks if track), default=0)
        horizon_s = network.horizon_s
    present = float(outcomes["pair_time_s"].mean()) / horizon_s
    links: float = (1 + 2 * relays) * (channels if by_channel(scenario) else 1)
    deciding = 1 + 0.08 * relays + 0.01 * relays * channels + 0.1 * present
    if scenario.interference:  # each placement meets each of its channel's pairs
        deciding += 0.008 * (1 + relays) * present
        links += present * (channels if by_channel(scenario) else 1)
    if levels := len(levels_of(scenario)):  # in watts, each level has shares of its own
        deciding *= 1.5 + (0.5 * levels if scenario.power_levels_w else 0)
    decisions = float(outcomes["decisions"].mean())
    relinks *= 2 if scenario.csi_delay_s else 1  # the true links and the known ones
    return 1 + decisions * deciding + relinks * present * (0.2 + 0.008 * links), decisions


def _affordable(episodes: float, plays: int) -> int:
    """How many episodes a fold can search on, if each leads to so many plays."""
    return min(max(int(episodes / plays), _LEAST_SEARCHED), _MOST_SEARCHED)


def _for_prices(scenario: Scenario, work: float, effort: float) -> int:
    plays = most_candidates(scenario) + 2 * _CHECKED_PER_SEARCHED
    return _affordable(effort * _WORK / work, plays)


def _with_checks(searched: int) -> int:
    return searched * (1 + _CHECKED_PER_SEARCHED)


def _fold(seeds: Sequence[int], affordable: int) -> Fold | None:
    searched = min(affordable, len(seeds) // 3)
    checked = seeds[searched : _with_checks(affordable)]
    return Fold(seeds[:searched], checked, seeds) if len(checked) >= _LEAST_CHECKED else None


def _distinct(scenario: Scenario, seeds: Sequence[int]) -> dict[str, int]:
    """A seed for each different network among these, by its key."""
    return {key_of(generate(scenario, seed)): seed for seed in seeds}


def _of_one_network(scenario: Scenario, network: Network, seeds: range, effort: float) -> Plan:
    alike = scenario.replace(
        network=None, networks=functools.partial(redrawn, network, each_once=scenario.interference)
    )
    work, decisions = _work_of(alike, seeds[:_PILOT])
    affordable = _for_prices(alike, work, effort)
    others = _distinct(alike, seeds[: min(_with_checks(affordable), _MOST_NETWORKS)])
    others.pop(key_of(network), None)
    source = "episodes that draw this network's own pairs at random for its arrivals"
    folds = [_fold([*others.values()], affordable)]
    return Plan(alike, folds, (), range(0), range(0), source, work, decisions)


def plan_fit(scenario: Scenario, seed: int, effort: float = 1.0) -> Plan:
    """A user's networks are cross-fitted: each plays the prices that other networks gave.

    A network's content decides its fold, so a copy of it, or a second draw of it from a function
    with a finite pool, cannot end up on the other side.
    """
    own = training_seeds(seed)
    if scenario.network is not None:
        return _of_one_network(scenario, scenario.network, own, effort)
    seeds: Sequence[int] = own
    if listed := isinstance(scenario.networks, NetworkList):
        seeds = np.random.default_rng(seed).permutation(scenario.networks.count).tolist()
    work, decisions = _work_of(scenario, seeds[:_PILOT])
    if scenario.networks is None:
        affordable, pool = _for_prices(scenario, work, effort), own[: _with_checks(_MOST_SEARCHED)]
        folds, used = [_fold(pool, affordable)], own[: _with_checks(affordable)]
        return Plan(scenario, folds, (), used, pool, "training episodes", work, decisions)
    wanted = min(2 * _with_checks(_for_prices(scenario, 2 * work, effort)), _MOST_NETWORKS)
    used, distinct = range(0) if listed else own[:wanted], _distinct(scenario, seeds[:wanted])
    if len(distinct) == 1:
        plan = _of_one_network(scenario, generate(scenario, seeds[0]), own, effort)
        return plan._replace(seeds=used, pool=used)
    # More folds leave each more networks to learn from, and less work.
    count, keys = 2 if 2 * len(distinct) > wanted else 5, sorted(distinct)
    cuts = tuple(keys[n * len(keys) // count] for n in range(1, count))
    folds = [
        _fold(
            [s for key, s in distinct.items() if not low <= key < high],
            _for_prices(scenario, count * work, effort),
        )
        for low, high in zip(("", *cuts), (*cuts, "~"))
    ]
    source = f"other networks of the {'list' if listed else 'function'}"
    return Plan(scenario, folds, cuts, used, used, source, work, decisions)
