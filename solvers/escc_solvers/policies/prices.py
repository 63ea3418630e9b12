"""Prices as the compiled rules read them, and the scale of power that carries them over."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from escc_env import Network, Scenario, generate
from escc_env.catalogue.entries import Entry
from escc_env.compiling.decorators import inline
from escc_env.engine.greedy import Prices
from escc_env.fields.terms import meter_prices
from escc_env.physics.radio import LN2
from escc_env.replaying import sampled_networks
from escc_env.runtime.simulator import Simulator
from escc_env.support.aliases import Array
from escc_env.support.arrays import OwnsArrays
from escc_solvers.seeds import TRAINING_SEEDS


class PerEpisode(OwnsArrays):
    """Gives `work_out` of each environment's present entry, as `[env, value]`.

    So a network is played alike whether it comes alone, from a list or from a function. `name`
    stands for `work_out` in what the entries keep.
    """

    def __init__(
        self, simulator: Simulator, name: str, work_out: Callable[[Entry], Sequence[float]]
    ) -> None:
        self._simulator, self._name, self._work_out = simulator, name, work_out
        self._catalogue: object = None
        self._entries = np.full(simulator.envs, -1)
        self._values: Array | None = None

    def _of(self, entry: Entry) -> Sequence[float]:
        if self._name not in entry.derived:
            entry.derived[self._name] = self._work_out(entry)
        return entry.derived[self._name]  # type: ignore[no-any-return]

    def __call__(self) -> Array:
        simulator = self._simulator
        if self._values is None:
            self._values = np.tile(np.array(self._of(simulator.entry(0))), (simulator.envs, 1))
        if not simulator.uniform:
            catalogue, entries = simulator.catalogue, simulator.batch.episode["entry"]
            if self._catalogue is not catalogue:  # a new one numbers its entries anew
                self._catalogue, self._entries[:] = catalogue, -1
            for env in np.flatnonzero(entries != self._entries).tolist():
                self._values[env] = self._of(catalogue.entries[entries[env]])
            self._entries[:] = entries
        return self._values


_SAME_SCALE = 3.0
_SAMPLE_PAIRS = 64


def root_power(network: Network) -> float:
    """The mean square root of the power that a link needs alone; 0 if there is no link."""
    gains = network.link_gains(slice(_SAMPLE_PAIRS))
    gains = gains.mean(2) if network.by_channel else gains
    if not gains.any():
        return 0.0
    load = network.rate_mbps[:_SAMPLE_PAIRS].mean() * LN2 / network.bandwidth_mhz.mean()
    return float(np.sqrt(load * network.channel_noise_w.mean() / gains[gains > 0]).mean())


def sample_of_drawn(scenario: Scenario) -> list[Network]:
    """A few brief networks of many pairs, which show the links that a scenario draws."""
    sample = scenario.replace(
        initial_pairs=_SAMPLE_PAIRS,
        relays=min(scenario.relays, 16),
        arrival_rate=0,
        open_probability=1,
        availability_change_rate=0,
        horizon_s=min(scenario.horizon_s, scenario.link_interval_s),
    )
    return [generate(sample, seed) for seed in TRAINING_SEEDS[:8]]


@functools.lru_cache(maxsize=16)
def _typical_of_drawn(scenario: Scenario) -> float:
    return float(np.mean([*map(root_power, sample_of_drawn(scenario))])) ** 2


def typical_power_w(origin: Scenario | Network) -> float:
    """From episodes of training seeds or, for replayed networks, from their first pairs' links."""
    if isinstance(origin, Network):
        return root_power(origin) ** 2
    if networks := sampled_networks(origin, TRAINING_SEEDS[:32]):
        return float(np.mean([root for root in map(root_power, networks) if root] or 0)) ** 2
    return _typical_of_drawn(origin)


def rescaling(origin: Scenario | Network, reference_w: float) -> float:
    """The factor on prices that were found where the typical power was `reference_w`.

    It is exactly 1 for similar scales, so the presets and replays of their episodes play alike.
    """
    ratio = min(max(typical_power_w(origin) or reference_w, 1e-30), 1e30) / reference_w
    return ratio if abs(math.log(ratio)) > math.log(_SAME_SCALE) else 1.0


Pricing = Callable[[Entry], Prices]
"""Gives the prices for what an episode comes from."""
NO_PART_IN_PRICES = {"observation": "compact", "invalid_action": "fallback"}
"""The fields that change no choice of a baseline, with their defaults."""


@inline
def prices_in(table: Array, row: int) -> Prices:
    own = table[row]
    return Prices(own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7])


def greedy_prices(rules: Scenario) -> Prices:
    """`grc` counts only a move's energy, spread over the time until the next review."""
    return Prices(
        0.0, 0.0, meter_prices(vars(rules))["move_j"] / (rules.review_interval_s or math.inf)
    )


def _greedy_but(given: Mapping[str, float], entry: Entry) -> Prices:
    return greedy_prices(entry.scenario)._replace(**given)


def fixed_prices(**given: float) -> tuple[str, Pricing]:
    """A name and a pricing for these of `Prices`. The rest are `grc`'s."""
    return f"prices {given}", functools.partial(_greedy_but, given)
