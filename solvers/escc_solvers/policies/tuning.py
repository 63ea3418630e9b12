"""Fitting the two prices of `priced`."""

import functools
import itertools
from typing import Any

import numpy as np

from escc_env import InputError, load_scenario
from escc_env.lowlevel.inputs import ScenarioLike, distinct_episodes, whole_number
from escc_solvers.policies.playing import play_batched
from escc_solvers.policies.rules import LEAST_ADDED, Heuristic
from escc_solvers.seeds import TRAINING_SEEDS


def tune_priced(
    scenario: ScenarioLike = "paper", episodes: int = 4096, **overrides: Any
) -> dict[str, float]:
    """The prices that spend least on training seeds, as keywords for `make_policy("priced", ...)`.

    A coarse grid, scaled by the power of a typical pair, seeds a pattern search. A list of networks
    is tuned on as it is, so score the prices on other networks.
    """
    settings = load_scenario(scenario, **overrides)
    if settings.network is not None:
        raise InputError("scenario: a replayed network has no training episodes to tune on")
    seeds = TRAINING_SEEDS[: whole_number("episodes", episodes, 1)]
    if settings.networks is not None:  # each network is drawn once, and counts once
        settings = settings.replace(networks=settings.networks.sample(seeds))
        seeds = range(distinct_episodes(settings) or 0)

    @functools.cache
    def totals(relay_w: float, channel_w: float) -> tuple[float, float]:
        played = play_batched(
            lambda env: Heuristic(env, LEAST_ADDED, relay_w, channel_w), settings, seeds
        )
        energy, pair_time = np.sum([(p.totals.energy_j, p.totals.pair_time_s) for p in played], 0)
        return float(energy), float(pair_time)

    def best_of(relay_prices: list[float], channel_prices: list[float]) -> tuple[float, float]:
        grid = [
            [float(f"{price:.3g}") for price in axis] for axis in (relay_prices, channel_prices)
        ]
        return min(itertools.product(grid[0], grid[1]), key=lambda prices: totals(*prices))

    energy, pair_time = totals(0.0, 0.0)
    unit_w = energy / pair_time if pair_time else 0.0
    relay_w, channel_w = best_of(
        [unit_w * scale for scale in (0, 0.03, 0.1, 0.3, 1, 3)],
        [unit_w * scale for scale in (0, 0.003, 0.03, 0.1, 0.3)],
    )
    for step in (2.0, 1.5, 1.5, 1.2, 1.2):
        relay_w, channel_w = best_of(
            *(
                [price, price / step, price * step] if price else [0, unit_w / 100, unit_w / 20]
                for price in (relay_w, channel_w)
            )
        )
    return {"relay_price_w": relay_w, "channel_price_w": channel_w}
