"""Fitting the prices of `priced`."""

import functools
import itertools
import math
from collections.abc import Sequence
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
    def totals(relay_w: float, channel_w: float, move_w: float) -> tuple[float, float]:
        played = play_batched(
            lambda env: Heuristic(env, LEAST_ADDED, relay_w, channel_w, move_w), settings, seeds
        )
        energy, pair_time = np.sum([(p.totals.energy_j, p.totals.pair_time_s) for p in played], 0)
        return float(energy), float(pair_time)

    def best_of(*axes: Sequence[float]) -> tuple[float, ...]:
        grid = [[float(f"{price:.3g}") for price in axis] for axis in axes]
        return min(itertools.product(*grid), key=lambda prices: totals(*prices))

    def around(price: float, step: float) -> list[float]:
        return [price, price / step, price * step] if price else [0, unit_w / 100, unit_w / 20]

    usual_w = settings.switch_energy_j / (settings.review_interval_s or math.inf)
    move_w = best_of([0], [0], [usual_w * scale for scale in (0.03, 0.1, 0.2, 0.4, 0.7, 1, 2)])[2]
    energy, pair_time = totals(0.0, 0.0, move_w)
    unit_w = energy / pair_time if pair_time else 0.0
    relay_w, channel_w, _ = best_of(
        [unit_w * scale for scale in (0, 0.03, 0.1, 0.3, 1, 3)],
        [unit_w * scale for scale in (0, 0.003, 0.03, 0.1, 0.3)],
        [move_w],
    )
    for step in (2.0, 1.5, 1.5, 1.2, 1.2):
        relay_w, channel_w, _ = best_of(around(relay_w, step), around(channel_w, step), [move_w])
        if move_w:
            move_w = best_of([relay_w], [channel_w], around(move_w, step**0.5))[2]
    prices = {"relay_price_w": relay_w, "channel_price_w": channel_w}
    return prices | ({"move_price_w": move_w} if settings.review_interval_s else {})
