"""Which episodes a fit searches on and checks on, so that none of them is ever scored with it."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from escc_env import Network, Scenario, generate
from escc_env.lowlevel.inputs import NetworkList, by_channel, links_change
from escc_env.lowlevel.storage import digest
from escc_solvers.policies.price_trials import Trials
from escc_solvers.policies.prices import greedy_prices
from escc_solvers.policies.redrawing import redrawn
from escc_solvers.policies.tuning import most_candidates

_WORK = 10_000_000
"""For a whole fit, in the units of `_work_of`."""
_LEAST_SEARCHED, _MOST_SEARCHED, _CHECKED_PER_SEARCHED = 16, 512, 4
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


class Plan(NamedTuple):
    scenario: Scenario
    """What the folds' seeds are played on."""
    folds: list[Fold | None]
    """None where there are too few episodes."""
    cuts: tuple[str, ...]
    """The rising keys at which a network passes from one fold's prices to the next one's."""
    seeds: range
    """Those of the user's scenario that were drawn."""
    source: str
    """What the episodes are, in words."""


def key_of(network: Network) -> str:
    """The same for networks that play alike, whatever they are called."""
    return digest(network.replace(**_NO_PART_IN_PLAY))[-16:]


def training_seeds(seed: int) -> range:
    """Far from the first training seeds, which users take, and below those of unseeded resets."""
    first = 2**62 + seed * _SEEDS_PER_FIT % 2**62
    return range(first, first + _SEEDS_PER_FIT)


def _work_of(scenario: Scenario, seeds: Sequence[int]) -> float:
    """An episode's work, counted from its decisions and links. A unit is roughly a microsecond."""
    outcomes = Trials(scenario, seeds).outcomes([greedy_prices(scenario)])
    horizon_s, relays, channels = scenario.horizon_s, scenario.relays, scenario.channels
    relinks = horizon_s / scenario.link_interval_s if links_change(scenario) else 0.0
    if scenario.networks is not None:
        network = generate(scenario, seeds[0])
        tracks = vars(network.link_changes).values() if network.link_changes else ()
        relinks = max((len(np.unique(track.time_s)) for track in tracks if track), default=0)
        horizon_s = network.horizon_s
    present = float(outcomes["pair_time_s"].mean()) / horizon_s
    links = (1 + 2 * relays) * (channels if by_channel(scenario) else 1)
    deciding = 1 + 0.08 * relays + 0.01 * relays * channels + 0.1 * present
    decisions = float(outcomes["decisions"].mean())
    relinks *= 2 if scenario.csi_delay_s else 1  # the true links and the known ones
    return 1 + decisions * deciding + relinks * present * (0.2 + 0.008 * links)


def _affordable(scenario: Scenario, work: float, folds: int) -> int:
    """How many episodes each fold can search on."""
    plays = folds * (most_candidates(scenario) + 2 * _CHECKED_PER_SEARCHED)
    return min(max(int(_WORK / (plays * work)), _LEAST_SEARCHED), _MOST_SEARCHED)


def _with_checks(searched: int) -> int:
    return searched * (1 + _CHECKED_PER_SEARCHED)


def _fold(seeds: Sequence[int], affordable: int) -> Fold | None:
    searched = min(affordable, len(seeds) // 3)
    checked = seeds[searched : _with_checks(affordable)]
    return Fold(seeds[:searched], checked) if len(checked) >= _LEAST_CHECKED else None


def _distinct(scenario: Scenario, seeds: Sequence[int]) -> dict[str, int]:
    """A seed for each different network among these, by its key."""
    return {key_of(generate(scenario, seed)): seed for seed in seeds}


def _of_one_network(scenario: Scenario, network: Network, seeds: range) -> Plan:
    alike = scenario.replace(network=None, networks=functools.partial(redrawn, network))
    affordable = _affordable(alike, _work_of(alike, seeds[:_PILOT]), 1)
    others = _distinct(alike, seeds[: min(_with_checks(affordable), _MOST_NETWORKS)])
    others.pop(key_of(network), None)
    source = "episodes that draw this network's own pairs at random for its arrivals"
    return Plan(alike, [_fold([*others.values()], affordable)], (), range(0), source)


def plan_fit(scenario: Scenario, seed: int) -> Plan:
    """A user's networks are cross-fitted: each plays the prices that other networks gave.

    A network's content decides its fold, so a copy of it, or a second draw of it from a function
    with a finite pool, cannot end up on the other side.
    """
    own = training_seeds(seed)
    if scenario.network is not None:
        return _of_one_network(scenario, scenario.network, own)
    if scenario.networks is None:
        affordable = _affordable(scenario, _work_of(scenario, own[:_PILOT]), 1)
        used = own[: _with_checks(affordable)]
        return Plan(scenario, [_fold(used, affordable)], (), used, "training episodes")
    seeds: Sequence[int] = own
    if listed := isinstance(scenario.networks, NetworkList):
        seeds = np.random.default_rng(seed).permutation(scenario.networks.count).tolist()
    work = _work_of(scenario, seeds[:_PILOT])
    wanted = min(2 * _with_checks(_affordable(scenario, work, 2)), _MOST_NETWORKS)
    used, distinct = range(0) if listed else own[:wanted], _distinct(scenario, seeds[:wanted])
    if len(distinct) == 1:
        return _of_one_network(scenario, generate(scenario, seeds[0]), own)._replace(seeds=used)
    # More folds leave each more networks to learn from, and less work.
    count, keys = 2 if 2 * len(distinct) > wanted else 5, sorted(distinct)
    cuts = tuple(keys[n * len(keys) // count] for n in range(1, count))
    folds = [
        _fold(
            [s for key, s in distinct.items() if not low <= key < high],
            _affordable(scenario, work, count),
        )
        for low, high in zip(("", *cuts), (*cuts, "~"))
    ]
    source = f"other networks of the {'list' if listed else 'function'}"
    return Plan(scenario, folds, cuts, used, source)
